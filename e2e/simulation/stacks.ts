// The real endpoints, set up as a configuration says.
import { DtlsSctpEndpoint, type DtlsSctpEvent, type DtlsSctpSession } from '@sealane/dtls-sctp';
import { Session as AnySession, type SessionEvent as AnySessionEvent } from '@sealane/session';
import { type Address, routeBetween } from '@sealane/simulator';
import { WebRtcEndpoint, type WebRtcSession } from '@sealane/webrtc';
import type { Endpoint } from '@sealane/wire';
import { withoutPublicKeys } from '../../packages/crypto/test/without-public-keys.ts';
import { platform } from '../../packages/runtime/src/platform.ts';
import { type Configuration, type Role, SAFE_PACKET_SIZE } from './configuration.ts';
import type { Dice } from './dice.ts';

export type Transport = DtlsSctpSession | WebRtcSession;
export type Session = AnySession<DtlsSctpEvent>;
export type SessionEvent = AnySessionEvent<DtlsSctpEvent>;

export interface Stack {
  readonly endpoints: Record<Role, Endpoint<Transport>>;
  /** A server of DTLS over SCTP has no transport until packets make one. */
  connect(now: number): { client: Transport; server?: Transport };
}

/** What the windows of both sides together may grow by. */
export const WINDOW_BUDGET = 200_000;
export const PORT = 9899;
const SCTP_PORT = 5000;
/** A storm and the back-off after it can outlast the default. */
const CONNECT_TIMEOUT = 120_000;
/** A client that waits in silence shows its NAT's new port only by this, and waits only 30 s. */
const BEHIND_NAT = { heartbeatInterval: 4000 };

/** Networks 0 and 1 are those of a multihomed pair, and 2 is added and deleted. */
export function addressOf(role: Role, network = 0): Address {
  return { host: `10.0.${network}.${role === 'client' ? 1 : 2}`, port: PORT };
}

export function createStack(
  configuration: Configuration,
  budget: { available: number },
  dice: Dice,
): Stack {
  const optionsOf = (role: Role) => sharedOptions(configuration, role, budget, dice.fork());
  return configuration.mode === 'webrtc'
    ? webRtcStack(configuration, optionsOf)
    : dtlsSctpStack(configuration, optionsOf);
}

export function createSession(
  transport: Transport,
  configuration: Configuration,
  role: Role,
): Session {
  const isWebRtc = transport.mode === 'webrtc';
  const channels = {
    parity: (isWebRtc ? transport.dtlsRole : role) === 'client' ? 'even' : 'odd',
    firstStreamId: isWebRtc ? 0 : 1,
  } as const;
  return new AnySession<DtlsSctpEvent>(transport, {
    channels: configuration.carries === 'channels' ? channels : undefined,
    maxMessageSize: 2 ** 24,
    reassemblyLimit: configuration[role].isCramped ? 20_000 : 2 ** 26,
    allowHalfOpen: configuration[role].allowHalfOpen,
  });
}

type OptionsOf = (role: Role) => ReturnType<typeof sharedOptions>;

function sharedOptions(
  configuration: Configuration,
  role: Role,
  budget: { available: number },
  dice: Dice,
) {
  const { version, interleaving, streams, chosen, isPostQuantum } = configuration;
  const { receiveWindow, windowGrows, scheduler, congestionControl, initialTsn } =
    configuration[role];
  const crypto = withoutPublicKeys({ ...platform.crypto, randomBytes: dice.bytes });
  const certificate = dice.bytes(configuration.certificateLength);
  const groups = ['X25519MLKEM768', 'X25519', 'P-256'] as const;
  return {
    crypto,
    credentials: {
      chain: [certificate],
      key: crypto.importSigningKey(certificate),
      validUntil: Infinity,
    },
    dtls: {
      versions: role === chosen ? [version] : (['1.3', '1.2'] as const),
      groups: groups.slice(isPostQuantum ? 0 : 1),
    },
    sctp: {
      crc32c: platform.crc32c,
      interleaving: interleaving || role !== chosen,
      windowGrowth: windowGrows ? { limit: receiveWindow + WINDOW_BUDGET, budget } : undefined,
      streams,
      receiveWindow,
      scheduler,
      congestionControl,
      initialTsn,
    },
  };
}

function webRtcStack(configuration: Configuration, optionsOf: OptionsOf): Stack {
  const create = (role: Role) => {
    const { snap, zeroChecksum, maxPacketSize, probesPath } = configuration[role];
    const options = optionsOf(role);
    return new WebRtcEndpoint({
      ...options,
      sctp: { ...options.sctp, zeroChecksum, maxPacketSize },
      snap,
      maxPathMtu: probesPath ? 1500 : undefined,
      dtlsRole: configuration.chosen,
      connectTimeout: CONNECT_TIMEOUT,
      maxPeers: 1,
    });
  };
  const endpoints = { client: create('client'), server: create('server') };
  return {
    endpoints,
    connect(now) {
      const offer = endpoints.client.offer(now);
      const answer = endpoints.server.answer(offer.sdp, [addressOf('server')], now);
      const routeTo = (host: string, port: number) =>
        routeBetween(addressOf('client'), { host, port });
      offer.session.acceptAnswer(answer.sdp, routeTo, now);
      return { client: offer.session, server: answer.session };
    },
  };
}

function dtlsSctpStack(configuration: Configuration, optionsOf: OptionsOf): Stack {
  const { mode, multihomed, chosen } = configuration;
  const create = (role: Role) => {
    const { maxPacketSize, probesPath, rekey, allowHalfOpen } = configuration[role];
    const options = optionsOf(role);
    return new DtlsSctpEndpoint({
      ...options,
      sctp: {
        ...options.sctp,
        timers: mode === 'rfc6083' && !multihomed && role === 'client' ? BEHIND_NAT : undefined,
        maxProbedPacketSize: probesPath ? 8952 : undefined,
        localAddresses: multihomed ? [0, 1].map((each) => addressOf(role, each).host) : undefined,
      },
      rfc6083: mode === 'rfc6083' ? { policy: role === chosen ? 'only' : 'allow' } : undefined,
      lowerLayer: 'udp',
      localPort: SCTP_PORT,
      maxPacketSize: maxPacketSize ?? SAFE_PACKET_SIZE,
      listen: role === 'server',
      handshakeTimeout: CONNECT_TIMEOUT,
      maxAssociations: 1,
      initialKeyId: mode === 'rfc6083' ? undefined : configuration.initialKeyId,
      rekey,
      allowHalfOpen,
    });
  };
  const endpoints = { client: create('client'), server: create('server') };
  const route = routeBetween(addressOf('client'), addressOf('server'));
  return {
    endpoints,
    connect: (now) => ({ client: endpoints.client.connect(route, SCTP_PORT, now) }),
  };
}
