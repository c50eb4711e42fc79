// DTLS 1.3 and 1.2 in both roles, on datagrams and over SCTP: records, what is inside them, and
// handshake messages that are skipped, repeated, moved or changed.
import { deepStrictEqual } from 'node:assert';
import type { CipherSuiteName, DtlsOptions } from '@sealane/dtls';
import {
  decodeCertificate,
  encodeCertificate,
} from '../../packages/dtls/src/handshake/messages/certificate.ts';
import {
  decodeClientHello,
  decodeServerHello,
  encodeClientHello,
  encodeServerHello,
} from '../../packages/dtls/src/handshake/messages/hello.ts';
import { HandshakeType } from '../../packages/dtls/src/handshake/messages/message.ts';
import type { Target } from '../engine/target.ts';
import { clearCredentials, clearCrypto, KEY_TYPES } from '../support/clear-crypto.ts';
import { hexFixtures } from '../support/fixtures.ts';
import { altered, LINK_ACTIONS, Link, otherSide, SIDES } from '../support/link.ts';
import { RecordForger } from '../support/record-forger.ts';
import {
  attempt,
  type Choices,
  type NameOf,
  Repertoire,
  readScript,
  type Step,
} from '../support/script.ts';
import { End } from './dtls/end.ts';
import { type Message, type Rewrite, Rewriter, rewriteWith } from './dtls/rewriting.ts';

const CHACHA: CipherSuiteName[] = [
  'TLS_CHACHA20_POLY1305_SHA256',
  'TLS_ECDHE_ECDSA_WITH_CHACHA20_POLY1305_SHA256',
  'TLS_ECDHE_RSA_WITH_CHACHA20_POLY1305_SHA256',
];

/** The first side is the client. */
class DtlsPair {
  readonly ends: End[];
  readonly link: Link;
  readonly rewriters = SIDES.map(() => new Rewriter());
  readonly forgers: RecordForger[];

  constructor(setup: Choices) {
    const shared = sharedOptions(setup);
    const idLength = shared.rfc6083 ? 0 : (shared.connectionId?.length ?? 0);
    rewriteWith({ client: this.rewriters[0], server: this.rewriters[1] });
    this.ends = SIDES.map((side) => {
      const role = side === 0 ? 'client' : 'server';
      return new End({ ...shared, ...ownOptions(setup), role, crypto: clearCrypto(side) });
    });
    this.forgers = SIDES.map(
      () => new RecordForger(idLength, shared.cipherSuites ? 'chacha' : 'gcm'),
    );
    this.link = new Link(this.ends);
    this.link.onPacket = (from, bytes) => this.forgers[from].watch(bytes);
  }
}

function sharedOptions(setup: Choices): Omit<DtlsOptions, 'role' | 'crypto' | 'credentials'> {
  const kind = setup.pick(['datagram', 'sctp', 'rfc6083']);
  const versions = setup.pick([['1.3', '1.2'], ['1.2']]);
  const hasConnectionId = setup.flag() || kind === 'sctp';
  const [isFallback, allowAnonymous] = [setup.below(4) === 3, setup.flag()];
  return {
    carrier: kind === 'datagram' ? kind : 'sctp',
    rfc6083: kind === 'rfc6083' ? { isFallback, allowAnonymous } : undefined,
    versions,
    connectionId: hasConnectionId ? Uint8Array.of(7) : undefined,
    verifyAddress: setup.flag() && kind === 'datagram',
    cipherSuites: setup.pick([undefined, CHACHA]),
    maxDatagramSize: setup.pick([undefined, 300]),
    keyLimits: setup.pick([undefined, { records: 16, forgeries: 2 }]),
  };
}

function ownOptions(setup: Choices): Pick<DtlsOptions, 'credentials'> & Partial<DtlsOptions> {
  return {
    groups: setup.pick([['X25519', 'P-256', 'P-384'], ['P-384', 'P-256'], undefined]),
    credentials: clearCredentials(setup.pick(KEY_TYPES), setup.pick([8, 1500])),
    ...setup.pick([
      {},
      { serverName: 'a.test', alpn: ['chat'], srtpProfiles: [7] },
      { versions: ['1.2'] },
    ]),
  };
}

/** What a reader takes, it reads the same from the writer. */
function checkRoundTrip({ type, body }: Message): void {
  function check<Value>(
    decode: (bytes: Uint8Array) => Value,
    encode: (value: Value) => Uint8Array,
  ): void {
    const value = attempt(() => decode(body));
    if (value !== undefined) deepStrictEqual(decode(encode(value)), value);
  }
  if (type === HandshakeType.ClientHello) check(decodeClientHello, encodeClientHello);
  if (type === HandshakeType.ServerHello) check(decodeServerHello, encodeServerHello);
  if (type !== HandshakeType.Certificate) return;
  for (const version of ['1.3', '1.2'] as const) {
    check(
      (bytes) => decodeCertificate(bytes, version),
      (chain) => encodeCertificate(chain, version),
    );
  }
}

/** Makes an action that settles what becomes of a message that a side has yet to send. */
function rewriting(
  plan: (choices: Choices, rewriter: Rewriter) => Rewrite,
): (pair: DtlsPair, choices: Choices) => void {
  return ({ rewriters }, choices) => {
    const rewriter = rewriters[choices.pick(SIDES)];
    rewriter.rewrites.set(rewriter.messages.length + choices.below(8), plan(choices, rewriter));
  };
}

function command(
  give: (end: End, choices: Choices, now: number) => void,
): (pair: DtlsPair, choices: Choices) => void {
  return ({ ends, link }, choices) => {
    attempt(() => give(ends[choices.pick(SIDES)], choices, link.now));
    link.poll();
  };
}

function checked(message: Message): Message[] {
  checkRoundTrip(message);
  return [message];
}

const repertoire = new Repertoire({
  ...LINK_ACTIONS,
  start: ({ ends, link }: DtlsPair) => {
    ends[0].dtls.start(link.now);
    link.poll();
  },
  skipMessage: rewriting(() => () => []),
  repeatMessage: rewriting((choices) => (message, earlier) => {
    const [isFirst, other] = [choices.flag(), choices.pick([message, ...earlier])];
    return isFirst ? [other, message] : [message, other];
  }),
  swapMessages: rewriting((choices, { rewrites }) => (message, earlier) => {
    rewrites.set(earlier.length + 1 + choices.below(3), (later) => [later, message]);
    return [];
  }),
  alterMessage: rewriting(
    (choices) =>
      ({ type, body }) =>
        checked({ type, body: altered(body, choices) }),
  ),
  replaceMessage: rewriting(
    (choices) => () => checked({ type: choices.byte(), body: choices.rest() }),
  ),
  forge({ forgers, rewriters, link }: DtlsPair, choices: Choices) {
    const from = choices.pick(SIDES);
    link.deliver(otherSide(from), forgers[from].anyRecord(choices, rewriters[from].nextMessageSeq));
  },
  send({ ends, forgers, link }: DtlsPair, choices: Choices) {
    const from = choices.pick(SIDES);
    for (let left = choices.pick([1, 14]); left > 0; left--) {
      const record = ends[from].seal(choices.pick([5, 0, 1000]));
      if (!record) break;
      forgers[from].watch(record);
      link.deliver(otherSide(from), record);
    }
  },
  hesitate: command((end) => {
    end.hesitates = !end.hesitates;
  }),
  judge: command((end, choices, now) => end.judge(choices.below(4) < 3, now)),
  updateKeys: command(({ dtls }, choices, now) => dtls.updateKeys(choices.flag(), now)),
  renegotiate: command(({ dtls, options }) => dtls.renegotiate(options.credentials)),
  close: command(({ dtls }, _choices, now) => {
    dtls.close(now);
    dtls.stats();
  }),
});

type DtlsStep = Step<NameOf<typeof repertoire>>;

function run(input: Uint8Array): DtlsPair {
  const { setup, steps } = readScript(input);
  const pair = new DtlsPair(setup);
  for (const step of steps) repertoire.perform(pair, step);
  return pair;
}

const HANDSHAKE: DtlsStep[] = [['start'], ['flow']];
const AFTERWARDS: DtlsStep[] = [
  ['send', 0],
  ['updateKeys', 1, 1],
  ['renegotiate', 1],
  ['flow'],
  ['send', 1],
  ['close'],
  ['run', 8],
];
const SETUPS = [
  [0, 0],
  [0, 1],
  [0, 0, 1, 0, 0, 1, 1, 1, 1, 2, 3, 1, 1, 1, 1, 1, 1],
  [0, 1, 1, 0, 0, 1, 1, 1, 1, 0, 2, 1, 1, 0, 3, 1, 1],
  [1, 0],
  [1, 1],
  [2, 1, 0, 0, 1],
];

/** Honest handshakes, each with one message or one side's packets written out to be changed. */
function seedsOf(setup: number[]): Uint8Array[] {
  const script = (...steps: DtlsStep[]): Uint8Array => repertoire.script(setup, ...steps);
  const { rewriters, link } = run(script(...HANDSHAKE));
  return SIDES.flatMap((side) => [
    ...rewriters[side].messages.map(({ type, body }, index) =>
      script(['replaceMessage', side, index, type, body], ...HANDSHAKE),
    ),
    script(
      ['start'],
      ...link.sent[side].map(({ bytes }): DtlsStep => ['inject', side, 0, 0, bytes]),
    ),
    script(...HANDSHAKE, ['send', side], ['forge', side, 0, 0, 1, 0, 15, 0, 0, 0, 1], ['flow']),
    script(...HANDSHAKE, ...AFTERWARDS.slice(side)),
  ]);
}

export const target: Target = {
  memoryLimit: 4 * 1024 * 1024,
  run,
  seeds: () => [
    ...SETUPS.flatMap(seedsOf),
    // What we never send: a ticket, a new Connection ID, a request for one, and no certificate.
    repertoire.script([0, 0, 1], ...HANDSHAKE, ['forge', 1, 0, 0, 1, 0, 4, 0, 0, 0, 1], ['flow']),
    repertoire.script([0, 0, 1], ...HANDSHAKE, ['forge', 1, 0, 0, 1, 0, 7, 0, 0, 0, 0, 2, 1, 9, 0]),
    repertoire.script([0, 0, 1], ...HANDSHAKE, ['forge', 0, 0, 0, 1, 0, 6, 0, 0, 0, 1], ['flow']),
    repertoire.script(
      [2, 1, 0, 0, 1],
      ['replaceMessage', 0, 1, 11, 0, 0, 0],
      ['skipMessage', 0, 3],
      ...HANDSHAKE,
    ),
    ...hexFixtures('dtls', 'clienthello').map((packets) =>
      repertoire.script([], ...packets.map((packet): DtlsStep => ['inject', 1, 0, 0, packet])),
    ),
  ],
};
