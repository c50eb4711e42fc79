import type { Dice } from './dice.ts';

export const ROLES = ['client', 'server'] as const;
export type Role = (typeof ROLES)[number];
export type Configuration = ReturnType<typeof drawConfiguration>;

/** The UDP payload that fits every path. */
export const SAFE_PACKET_SIZE = 1232;

export function otherRole(role: Role): Role {
  return role === 'client' ? 'server' : 'client';
}

export function drawConfiguration(dice: Dice) {
  const mode = dice.weighted({ webrtc: 3, 'dtls-sctp': 5, rfc6083: 2 });
  const isWebRtc = mode === 'webrtc';
  const interleaving = dice.chance(0.6);
  return {
    mode,
    version: mode === 'rfc6083' ? '1.2' : dice.pick(['1.3', '1.2']),
    carries: isWebRtc || dice.chance(0.5) ? 'channels' : 'bare messages',
    interleaving,
    multihomed: !isWebRtc && dice.chance(0.35),
    streams: dice.pick([4, 16, 65_535]),
    /** One way, in calm weather. */
    delay: dice.pick([0.1, 5, 25, 100]),
    pathMtu: dice.pick([SAFE_PACKET_SIZE, 1472, 8972]),
    certificateLength: dice.pick([400, 400, 3000]),
    initialKeyId: dice.pick([undefined, undefined, 65_534]),
    isPostQuantum: dice.chance(0.5),
    /** WebRTC: the answerer's DTLS role. Otherwise: the one that insists on RFC 6083 or DATA. */
    chosen: dice.pick(ROLES),
    client: drawSide(dice, isWebRtc),
    server: drawSide(dice, isWebRtc),
  } as const;
}

function drawSide(dice: Dice, isWebRtc: boolean) {
  const common = {
    receiveWindow: dice.pick([8000, 32_768, 100_000, 2 ** 20]),
    windowGrows: dice.chance(0.3),
    scheduler: dice.pick(['weighted-fair', 'priority', 'round-robin']),
    congestionControl: dice.pick(['cubic', 'reno']),
    initialTsn: dice.chance(0.3) ? 2 ** 32 - dice.integer(1, 200) : dice.uint32(),
    maxPacketSize: dice.chance(0.15) ? (isWebRtc ? 512 : 1024) : undefined,
    probesPath: dice.chance(0.5),
    /** Packets are handed over together, this many milliseconds after the first. */
    batching: dice.pick([0, 0, 1, 15]),
    /** Its reassembly limit is below the largest messages, so it may deadlock, or drop at a close. */
    isCramped: dice.chance(0.1),
  };
  if (isWebRtc) return { ...common, snap: dice.chance(0.7), zeroChecksum: dice.chance(0.8) };
  const rekey = dice.pick([{}, {}, {}, { bytes: 100_000 }, { interval: 20_000 }]);
  return { ...common, rekey, allowHalfOpen: dice.chance(0.3) };
}

export function traitsOf(configuration: Configuration): string[] {
  const { mode, version, carries, interleaving, multihomed } = configuration;
  return [
    `${mode} with DTLS ${version} and ${carries}`,
    `${mode} with ${interleaving ? 'I-DATA' : 'DATA'}`,
    ...(multihomed ? [`${mode} multihomed`] : []),
  ];
}
