// The SDK's envelope, in both directions, and the gateway's sessions with clients that send frames
// in any order, stop reading, lose their rights and go away.
import { deepStrictEqual, equal, ok } from 'node:assert';
import { setImmediate } from 'node:timers/promises';
import {
  type ClientHeader,
  decodeClientFrame,
  decodeGatewayFrame,
  encodeFrame,
  FEATURES,
  type FileStep,
  LANES,
  PART_SIZE,
  splitFrame,
} from '@sealane/envelope';
import { ByteWriter, SealaneError } from '@sealane/wire';
import FakeTimers from '@sinonjs/fake-timers';
import type { FastifyBaseLogger } from 'fastify';
import { DEFAULT_LIMITS, type Limits } from '../../packages/gateway/src/limits.ts';
import { RoomAdapters } from '../../packages/gateway/src/rooms/adapters.ts';
import { InProcessBus } from '../../packages/rooms/src/bus/in-process/in-process-bus.ts';
import type { Target } from '../engine/target.ts';
import { type Choices, type NameOf, Repertoire, readScript, type Step } from '../support/script.ts';
import { Client, PRIVATE_ROOM } from './envelope/client.ts';

const CLIENT_COUNT = 3;
const ROOMS = ['lobby', 'lobby', 'other', PRIVATE_ROOM, '', '\ud800'];
const KINDS = ['text', 'binary', 'json'] as const;
const PAYLOADS = [1, 0, 1000, 40_000, 70_000].map((length) => new Uint8Array(length).fill(0x31));
const REQUESTS = [
  'join',
  'publish',
  'leave',
  'proceed',
  'broadcast',
  'file',
  'refresh',
  'ping',
] as const;

const clock = FakeTimers.install({
  toFake: [
    'setTimeout',
    'clearTimeout',
    'setInterval',
    'clearInterval',
    'setImmediate',
    'Date',
    'performance',
  ],
});

/** One node's rooms, and three seats for clients. */
class Gateway {
  readonly limits: Limits;
  readonly rooms: RoomAdapters;
  readonly log: FastifyBaseLogger;
  readonly seats: (Client | undefined)[] = [];
  readonly #bus: InProcessBus;
  readonly #clients: Client[] = [];
  readonly #errors: unknown[] = [];

  constructor(setup: Choices) {
    this.limits = {
      ...DEFAULT_LIMITS,
      maxMessageSize: setup.pick([100_000, 2000]),
      messagesPerSecond: setup.pick([10_000, 3]),
      maxChannels: setup.pick([256, 1]),
      maxQueuedBytes: setup.pick([500_000, 3000]),
      maxQueuedBytesInAll: setup.pick([1_000_000, 5000]),
      history: { messagesPerRoom: setup.pick([100, 2]), bytes: 300_000, maxAge: 20_000 },
    };
    const ignore = (): void => {};
    const error = (details: { err?: unknown }): unknown =>
      this.#errors.push(details.err ?? details);
    this.log = { info: ignore, warn: ignore, error } as unknown as FastifyBaseLogger;
    this.#bus = new InProcessBus(this.limits.history, this.log);
    this.rooms = new RoomAdapters(this.#bus, this.limits, ignore);
  }

  /** The client in a seat, which connects if nobody is there. */
  client(choices: Choices): Client {
    const seat = choices.below(CLIENT_COUNT);
    const client =
      this.seats[seat] ?? new Client(`user${seat}`, seat === 1 ? 'webrtc' : 'websocket', this);
    if (!this.seats[seat]) this.#clients.push(client);
    this.seats[seat] = client;
    return client;
  }

  check(): void {
    if (this.#errors.length > 0) throw this.#errors[0];
    for (const client of this.#clients) client.checkFrames();
  }

  /** Once all have gone, nothing of theirs may be left. */
  async close(): Promise<void> {
    let unfinished = 0;
    for (const client of this.#clients) {
      client.close();
      unfinished++;
      void Promise.all(client.served).then(() => unfinished--);
    }
    await pass(3000);
    equal(unfinished, 0, 'a closed connection is still being served');
    ok(
      this.#clients.every(({ caller }) => caller.listeners.size === 0),
      'a caller is still watched',
    );
    for (const room of ['lobby', 'other']) deepStrictEqual(await this.#bus.members(room), []);
    await this.#bus.close();
    this.check();
  }
}

/** Lets promises settle before and after. */
async function pass(time: number): Promise<void> {
  await setImmediate();
  await clock.tickAsync(time);
}

function fileStep(choices: Choices): FileStep {
  const [file, receiver] = ['f', 'r'];
  return choices.pick<FileStep>([
    { type: 'piece', file, offset: 0 },
    { type: 'offer', file, name: 'a', mediaType: '', size: 1 },
    { type: 'want', file, receiver, offset: 0, until: 1, again: false },
    { type: 'decline', file, receiver },
    { type: 'withdraw', file },
  ]);
}

function request(client: Client, choices: Choices): ClientHeader {
  const [type, room, id] = [choices.pick(REQUESTS), choices.pick(ROOMS), choices.below(4)];
  switch (type) {
    case 'join': {
      const [history, position] = [choices.flag(), client.position];
      const after = choices.pick([
        undefined,
        position,
        position?.replace(/\d+$/, String(choices.below(9))),
        'x',
      ]);
      return { type, id, room, history, after };
    }
    case 'publish':
      return { type, id, room, kind: choices.pick(KINDS), key: String(choices.byte()) };
    case 'broadcast':
      return { type, room, kind: choices.pick(KINDS) };
    case 'file':
      return {
        type,
        id: id || undefined,
        room,
        step: fileStep(choices),
        to: choices.pick([undefined, ['m']]),
      };
    case 'refresh':
      return { type, id, token: choices.pick(['publish subscribe', 'publish', 'subscribe', '']) };
    case 'ping':
      return { type, id, features: choices.pick([undefined, FEATURES]) };
    default:
      return { type, id, room } as ClientHeader;
  }
}

/** What either reader takes, it reads the same from the writer. */
function checkRoundTrip(bytes: Uint8Array): void {
  for (const decode of [decodeClientFrame, decodeGatewayFrame]) {
    const frame = decode(bytes);
    const again = frame && decode(encodeFrame(frame.header, frame.payload));
    equal(JSON.stringify(again?.header), JSON.stringify(frame?.header));
    deepStrictEqual(again?.payload, frame?.payload);
  }
}

function sendBytes(
  client: Client,
  choices: Choices,
  wrap: (bytes: Uint8Array) => Uint8Array,
): void {
  const [lane, bytes] = [choices.pick(LANES), wrap(choices.rest())];
  checkRoundTrip(bytes);
  client.say(lane, bytes);
}

function sendRequests(gateway: Gateway, choices: Choices, count: number): void {
  const client = gateway.client(choices);
  const small = count === 2;
  const [lane, payload] = [
    choices.pick(['reliable', 'reliable', ...LANES]),
    choices.pick(PAYLOADS),
  ];
  const header = request(client, choices);
  for (let index = 0; index < count; index++) {
    const numbered =
      header.type === 'publish' ? { ...header, key: `${header.key}.${index}` } : header;
    for (const part of splitFrame(encodeFrame(numbered, payload), small)) client.say(lane, part);
  }
}

const repertoire = new Repertoire({
  request: (gateway: Gateway, choices) => sendRequests(gateway, choices, 1),
  burst: (gateway: Gateway, choices) =>
    sendRequests(gateway, choices, choices.pick([2, 3, 9, 9, 70])),
  header: (gateway: Gateway, choices) =>
    sendBytes(gateway.client(choices), choices, (json) =>
      new ByteWriter().uint32(json.length).bytes(json).finish(),
    ),
  frame: (gateway: Gateway, choices) =>
    sendBytes(gateway.client(choices), choices, (bytes) => bytes),
  part: (gateway: Gateway, choices) =>
    gateway
      .client(choices)
      .say(choices.pick(LANES), choices.pick([new Uint8Array(PART_SIZE), 'text'])),
  settle: () => pass(0),
  wait: (_: Gateway, choices) => pass(choices.pick([0, 10, 1100, 6000, 35_000])),
  toggleReading: (gateway: Gateway, choices) => gateway.client(choices).toggleReading(),
  expire: (gateway: Gateway, choices) =>
    gateway
      .client(choices)
      .caller.revoke(new SealaneError('ERR_TOKEN_EXPIRED', 'the token has expired')),
  disconnect({ seats }: Gateway, choices) {
    const seat = choices.below(CLIENT_COUNT);
    seats[seat]?.close();
    seats[seat] = undefined;
  },
  drain({ rooms }: Gateway) {
    void rooms.drain();
  },
});

type GatewayStep = Step<NameOf<typeof repertoire>>;

const member = { id: 'm', name: 'ann', transport: 'websocket' };
const offer = { type: 'offer', file: 'f', name: 'a', mediaType: 'text/plain', size: 9 };
const HEADERS = [
  { type: 'join', id: 1, room: 'lobby', after: 'a-1', history: true },
  { type: 'publish', id: 2, room: 'lobby', kind: 'json', key: 'k' },
  { type: 'file', id: 3, room: 'lobby', to: ['m'], step: offer, sender: member },
  { type: 'refresh', id: 4, token: 'publish' },
  { type: 'members', room: 'lobby', members: [member] },
  { type: 'message', room: 'lobby', sender: member, kind: 'text', position: 'a-1' },
];
const JOINING: GatewayStep[] = [['request', 0], ['request', 1], ['settle']];

export const target: Target = {
  memoryLimit: 8 * 1024 * 1024,
  words: [
    ...REQUESTS,
    ...KINDS,
    PRIVATE_ROOM,
    'null',
    'true',
    '[]',
    '{}',
    '-0',
    '1e400',
    '\\ud800',
    '\\u0000',
    '"__proto__":',
    '"toString"',
  ],
  async run(input) {
    clock.reset();
    const { setup, steps } = readScript(input);
    const gateway = new Gateway(setup);
    for (const step of steps) {
      await repertoire.perform(gateway, step);
      gateway.check();
    }
    await pass(0);
    // Closing frees everything, so half of the scripts stay open to be weighed.
    if (setup.flag()) gateway.check();
    else await gateway.close();
    return gateway;
  },
  seeds: () => [
    ...HEADERS.map((header) =>
      repertoire.script([], ...JOINING, ['header', 0, 0, JSON.stringify(header)]),
    ),
    repertoire.script([], ...JOINING, [
      'frame',
      0,
      0,
      encodeFrame({ type: 'broadcast', room: 'lobby', kind: 'json' }, Buffer.from('[1]')),
    ]),
    ...[[], [1, 1, 1, 1, 1, 1], [0, 0, 0, 1]].flatMap((setup) =>
      REQUESTS.map((_, type) =>
        repertoire.script(
          setup,
          ...JOINING,
          ['toggleReading', 1],
          ['burst', 2, 0, 0, 2, type],
          ['wait', 3],
          ['request', 2, 0, 0, 0, 0, 0, 1],
        ),
      ),
    ),
  ],
};
