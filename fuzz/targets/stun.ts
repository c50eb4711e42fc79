// What comes to a WebRTC endpoint before DTLS: STUN, into both kinds of ICE agent, and SDP.
import { deepStrictEqual, equal, ok } from 'node:assert';
import type { CryptoProvider } from '@sealane/crypto';
import { EndpointHost } from '@sealane/simulator';
import { WebRtcEndpoint, type WebRtcEvent, type WebRtcSession } from '@sealane/webrtc';
import {
  ByteWriter,
  createRoute,
  readUint32,
  SealaneError,
  writeUint16,
  writeUint32,
} from '@sealane/wire';
import { readDescription } from '../../packages/webrtc/src/sdp/read.ts';
import {
  Attribute,
  computeFingerprint,
  HEADER_LENGTH,
  MAGIC_COOKIE,
} from '../../packages/webrtc/src/stun/format.ts';
import { looksLikeStun, readStunMessage } from '../../packages/webrtc/src/stun/reader.ts';
import { StunWriter } from '../../packages/webrtc/src/stun/writer.ts';
import type { Target } from '../engine/target.ts';
import { APPLICATION_ACTIONS, Application } from '../support/application.ts';
import { clearCredentials, clearCrypto } from '../support/clear-crypto.ts';
import { fixtures, hexFixtures } from '../support/fixtures.ts';
import {
  ADDRESSES,
  anyRoute,
  LINK_ACTIONS,
  Link,
  PORT,
  SIDES,
  type Side,
} from '../support/link.ts';
import { type Choices, type NameOf, Repertoire, readScript, type Step } from '../support/script.ts';

const FINGERPRINT_LENGTH = 8;
const SDP_WORDS = [
  '\r\n',
  'v=0',
  'm=audio 9 UDP/TLS/RTP/SAVPF 0',
  'm=application 9 DTLS/SCTP 5000',
  'a=sctpmap:5000 webrtc-datachannel 256',
  'a=mid:',
  'a=group:BUNDLE ',
  'a=bundle-only',
  'a=rtpmap:0 PCMU/8000',
  'a=fmtp:0 ',
  'a=ice-lite',
  'a=tls-id:',
  'a=sctp-init:',
  'a=setup:active',
  'a=setup:passive',
  'a=max-message-size:',
  'a=candidate:1 1 udp 1 ::1 9 typ host',
  'sha-512',
  '__proto__',
  '1e3',
  'Infinity',
];

/** A MESSAGE-INTEGRITY of zeros is right, whatever it covers. */
function cryptoOf(side: Side): CryptoProvider {
  const crypto = clearCrypto(side);
  const hmac: CryptoProvider['hmac'] = (algorithm, key, data) =>
    readUint32(data, 4) === MAGIC_COOKIE
      ? crypto.hash(algorithm, data)
      : crypto.hmac(algorithm, key, data);
  return { ...crypto, hmac };
}

/** The first side makes offers, and the second answers them. */
class Sites {
  readonly applications = SIDES.map(() => new Application<WebRtcSession>());
  readonly endpoints: WebRtcEndpoint[];
  readonly link: Link;
  /** For each side, its checks so far, newest first. */
  readonly transactionIds: Uint8Array[][] = [[], []];
  readonly #hosts: EndpointHost<WebRtcEvent, WebRtcSession>[];
  readonly #candidates: { host: string; port: number }[];

  constructor(setup: Choices) {
    const options = {
      credentials: clearCredentials(),
      snap: !setup.flag(),
      dtlsRole: setup.pick(['client', 'server']),
      dtls: { versions: setup.pick([undefined, ['1.2']]), groups: ['X25519', 'P-256'] },
      maxPathMtu: setup.pick([undefined, 1500]),
      maxPeers: 3,
    } as const;
    this.#candidates = ADDRESSES[1]
      .slice(0, 1 + setup.below(3))
      .map((host) => ({ host, port: PORT }));
    this.endpoints = SIDES.map(
      (side) => new WebRtcEndpoint({ ...options, crypto: cryptoOf(side) }),
    );
    this.#hosts = SIDES.map(
      (side) =>
        new EndpointHost(this.endpoints[side], (event, session) =>
          this.applications[side].handleEvent(event, session),
        ),
    );
    this.link = new Link(this.#hosts);
    this.link.repair = (_, packet) => withFraming(packet);
    this.link.onPacket = (from, packet) => {
      if (!looksLikeStun(packet)) return;
      const message = readStunMessage(packet);
      ok(message, 'we wrote a STUN message that we cannot read');
      if (message.class === 'request') this.transactionIds[from].unshift(message.transactionId);
    };
  }

  /** An offer and its answer. Either can be given in place of the real one. */
  signal(given: {
    offer?: string;
    answer?: string;
  }): { offer: string; answer: string } | undefined {
    const { now } = this.link;
    try {
      const offer = this.endpoints[0].offer(now);
      this.#add(0, offer.session);
      const answer = this.endpoints[1].answer(given.offer ?? offer.sdp, this.#candidates, now);
      this.#add(1, answer.session);
      checkAnswer(given.offer ?? offer.sdp, answer.sdp);
      offer.session.acceptAnswer(
        given.answer ?? answer.sdp,
        (host, port) => createRoute(ADDRESSES[0][0], host, port),
        now,
      );
      return { offer: offer.sdp, answer: answer.sdp };
    } catch (error) {
      const code = error instanceof SealaneError && error.code;
      if (code !== 'ERR_SDP_INVALID' && code !== 'ERR_TOO_MANY_PEERS') throw error;
      return undefined;
    } finally {
      this.link.poll();
    }
  }

  #add(side: Side, session: WebRtcSession): void {
    this.#hosts[side].sessions.add(session);
    this.applications[side].use(session);
  }
}

/** RFC 3264 §6: whatever the offer held, the answer has its sections and no others. */
function checkAnswer(offer: string, answer: string): void {
  const mids = (sdp: string, kind: 'offer' | 'answer'): unknown[] =>
    readDescription(sdp, kind).sections.map(({ type, mid }) => [type, mid]);
  try {
    deepStrictEqual(mids(answer, 'answer'), mids(offer, 'offer'));
  } catch (cause) {
    throw new Error('our answer does not read back', { cause });
  }
  equal(answer.match(/^[a-z]=[ -~]*\r\n/gm)?.join(''), answer, 'our answer has a broken line');
}

/** Puts right the length and the cookie of a STUN message, and its last attribute. */
function withFraming(packet: Uint8Array): Uint8Array {
  if (!looksLikeStun(packet) || packet.length < HEADER_LENGTH + FINGERPRINT_LENGTH) return packet;
  const framed = new ByteWriter().bytes(packet.subarray(0, -FINGERPRINT_LENGTH)).padToFour();
  const message = framed.uint16(Attribute.fingerprint).uint16(4).uint32(0).finish();
  writeUint16(message, 2, message.length - HEADER_LENGTH);
  writeUint32(message, 4, MAGIC_COOKIE);
  writeUint32(
    message,
    message.length - 4,
    computeFingerprint(message.subarray(0, -FINGERPRINT_LENGTH)),
  );
  return message;
}

/** A well-formed message from a peer that has the password. */
function forge({ applications, transactionIds, link }: Sites, choices: Choices): void {
  const to = choices.pick(SIDES);
  const [route, messageClass] = [
    anyRoute(to, choices),
    choices.pick(['request', 'success', 'error']),
  ];
  const writer = new StunWriter(
    messageClass,
    choices.pick(transactionIds[to]) ?? new Uint8Array(12),
  );
  const username = `${applications[to].transport?.usernameFragment}:peer`;
  const algorithm = choices.pick(['sha1', 'sha256']);
  const role = choices.pick([undefined, 'controlling', 'controlled']);
  writer.username(username);
  if (role) writer.role(role, new Uint8Array(8));
  if (choices.flag()) writer.useCandidate();
  if (messageClass === 'error')
    writer.attribute(Attribute.errorCode, Uint8Array.of(0, 0, 4, choices.pick([3, 87, 0, 1])));
  if (!choices.isSpent) writer.attribute(choices.uint16(), choices.rest().subarray(0, 1000));
  const packet = writer.integrity(cryptoOf(to), algorithm, new Uint8Array(1)).finish();
  const read = readStunMessage(packet);
  deepStrictEqual([read?.class, read?.username], [messageClass, username]);
  link.deliver(to, packet, route);
}

const textOf = (choices: Choices): string => Buffer.from(choices.rest()).toString();

const repertoire = new Repertoire({
  ...LINK_ACTIONS,
  send: APPLICATION_ACTIONS.send,
  close: APPLICATION_ACTIONS.close,
  forge,
  signal: (sites: Sites) => sites.signal({}),
  offer: (sites: Sites, choices: Choices) => sites.signal({ offer: textOf(choices) }),
  answer: (sites: Sites, choices: Choices) => sites.signal({ answer: textOf(choices) }),
});

type SiteStep = Step<NameOf<typeof repertoire>>;

function run(input: Uint8Array): Sites {
  const { setup, steps } = readScript(input);
  const sites = new Sites(setup);
  for (const step of steps) repertoire.perform(sites, step);
  return sites;
}

function seedsOf(setup: number[]): Uint8Array[] {
  const script = (...steps: SiteStep[]): Uint8Array => repertoire.script(setup, ...steps);
  const sites = run(script());
  const { offer = '', answer = '' } = sites.signal({}) ?? {};
  sites.link.flow();
  const checks = SIDES.map((to) => sites.link.sent[to].filter(({ bytes }) => looksLikeStun(bytes)));
  return [
    script(['offer', offer], ['flow']),
    script(['answer', answer], ['flow']),
    script(['signal'], ['run', 5], ['send'], ['run', 6], ['close'], ['run', 6]),
    script(['signal'], ['flow'], ['forge', 1, 1, 0, 0, 1, 1], ['flow'], ['wait', 7]),
    ...SIDES.map((to) =>
      script(['signal'], ...checks[to].map(({ bytes }): SiteStep => ['inject', to, 0, 0, bytes])),
    ),
  ];
}

export const target: Target = {
  memoryLimit: 4 * 1024 * 1024,
  words: SDP_WORDS,
  run,
  seeds: () => [
    ...[[], [1, 1, 1, 1, 2]].flatMap(seedsOf),
    ...fixtures('webrtc', '.sdp').map((offer) => repertoire.script([], ['offer', offer])),
    ...hexFixtures('webrtc', 'stun-request').map(([request]) =>
      repertoire.script([], ['inject', 1, 0, 0, request]),
    ),
  ],
};
