// Nodes, SDK clients and stock channels in memory, on virtual time, over one bus.
import { EventEmitter } from 'node:events';
import { type ClientOptions, connect, type JoinOptions } from '@sealane/client';
import type { Caller } from '@sealane/rooms';
import { SealaneError } from '@sealane/runtime';
import { onTestFinished, vi } from 'vitest';
import { Rate } from '../../src/access/rate.ts';
import { DEFAULT_LIMITS, type Limits } from '../../src/limits.ts';
import { type Bus, openBus } from '../../src/open-bus.ts';
import { RoomAdapters } from '../../src/rooms/adapters.ts';
import { EventStream } from '../../src/rooms/event-stream.ts';

export const KIB = 1024;
export const NEVER = 1e9;
export const pass = (time: number) => vi.advanceTimersByTimeAsync(time);
export const wait = (time: number) => new Promise((resolve) => setTimeout(resolve, time));

/** Lets time pass until the promise settles. */
export async function until<Value>(promise: Promise<Value>, limit = 120_000) {
  let isSettled = false;
  const settle = () => {
    isSettled = true;
  };
  promise.then(settle, settle);
  for (let time = 0; !isSettled && time < limit; time += 20) await pass(20);
  if (!isSettled) throw new Error(`still pending after ${limit} ms`);
  return promise;
}

export const codeOf = (promise: Promise<unknown>) =>
  promise.then(
    () => 'no error',
    (error) => error.code,
  );

export interface Rights {
  publish?: boolean;
  subscribe?: boolean;
}

/** Runs steps in order, each some time after it was put in. */
class DelayLine {
  readonly #steps: (() => void)[] = [];
  #last = 0;

  /** `duration` is how long the step keeps the line busy. */
  put(delay: number, step: () => void, duration = 0) {
    this.#steps.push(step);
    this.#last = Math.max(this.#last, Date.now() + delay) + Math.round(duration);
    setTimeout(() => this.#steps.shift()!(), this.#last - Date.now());
  }
}

/** A WebSocket's two ends. */
export class Wire {
  readonly server = Object.assign(new EventEmitter(), {
    OPEN: 1,
    readyState: 1,
    bufferedAmount: 0,
    cork() {},
    uncork() {},
    send: (part: Uint8Array, sent?: () => void) => {
      this.server.bufferedAmount += part.length;
      this.#unread.push({ part, sent });
      this.#down.put(this.latency(), () => this.#read(), this.#timeFor(part));
    },
    close: () => this.#down.put(this.latency(), () => this.downIsOpen && this.reset()),
  });
  upIsOpen = true;
  downIsOpen = true;
  bytesUp = 0;
  bytesDown = 0;
  latency = () => 5;
  bitsPerSecond = Number.POSITIVE_INFINITY;
  readonly #up = new DelayLine();
  readonly #down = new DelayLine();
  readonly #unread: { part: Uint8Array; sent?: () => void }[] = [];
  readonly #socket: any;

  constructor(socket: any) {
    this.#socket = socket;
    socket.bufferedAmount = 0;
    socket.send = (part: Uint8Array) => this.sendUp(part);
    socket.close = () => this.#up.put(this.latency(), () => this.upIsOpen && this.reset());
  }

  sendUp(part: Uint8Array, isBinary = true) {
    this.bytesUp += part.length;
    const arrive = () => this.upIsOpen && this.server.emit('message', part, isBinary);
    this.#up.put(this.latency(), arrive, this.#timeFor(part));
  }

  /** Delivers what piled up while `downIsOpen` was false. */
  resume() {
    this.downIsOpen = true;
    while (this.#unread.length > 0) this.#read();
  }

  /** Both ends learn at once, and what is on its way is lost. */
  reset() {
    this.upIsOpen = this.downIsOpen = false;
    this.server.emit('close');
    this.#socket.onclose?.({ code: 1006, reason: '' });
  }

  /** Neither end is told. */
  silence() {
    this.upIsOpen = this.downIsOpen = false;
  }

  #timeFor(part: Uint8Array) {
    return (8000 * part.length) / this.bitsPerSecond;
  }

  #read() {
    const next = this.downIsOpen && this.#unread.shift();
    if (!next) return;
    this.server.bufferedAmount -= next.part.length;
    this.bytesDown += next.part.length;
    this.#socket.onmessage({ data: new Uint8Array(next.part).buffer });
    next.sent?.();
  }
}

/** A node's own view of the shared bus, which it hears with a delay. */
function busOfNode(bus: Bus, nodeId: string, delay: () => number): Bus {
  const events = new DelayLine();
  const calls = new DelayLine();
  const later = (line: DelayLine) => new Promise<void>((resolve) => line.put(delay(), resolve));
  return {
    nodeId,
    maxMessageSize: bus.maxMessageSize,
    publish: (...parameters) => later(calls).then(() => bus.publish(...parameters)),
    broadcast: (...parameters) => calls.put(delay(), () => bus.broadcast(...parameters)),
    subscribe: (room, subscriber) =>
      bus.subscribe(room, (event) => events.put(delay(), () => subscriber(event))),
    history: (...parameters) => bus.history(...parameters),
    join: (...parameters) => bus.join(...parameters),
    members: (room) => bus.members(room),
  } as Bus;
}

export async function createWorld(
  changes: Partial<Limits> = {},
  { nodeCount = 1, busDelay = () => 1 } = {},
) {
  vi.useFakeTimers({ loopLimit: 1e6 });
  onTestFinished(() => void vi.useRealTimers());
  const limits = { ...DEFAULT_LIMITS, ...changes };
  const log = { info() {}, warn: vi.fn(), error: vi.fn() } as any;
  const shared = await openBus({ history: limits.history }, log);
  const refusals: string[] = [];
  const buses = Array.from({ length: nodeCount }, (_, index) =>
    nodeCount === 1 ? shared : busOfNode(shared, `node${index}`, busDelay),
  );
  const nodes = buses.map((bus) => new RoomAdapters(bus, limits, (c) => refusals.push(c)));

  function caller(name: string, rights: Rights = {}) {
    const ending = new AbortController();
    const listeners = new Set<() => void>();
    const rate = new Rate(limits);
    return {
      name,
      principal: name,
      transport: 'websocket',
      expiresAt: undefined,
      ended: ending.signal,
      mayPublish: () => rights.publish ?? true,
      maySubscribe: () => rights.subscribe ?? true,
      refresh: async () => {},
      onRightsChanged: (listener) => {
        listeners.add(listener);
        return () => listeners.delete(listener);
      },
      admitMessage(bytes) {
        if (rate.delay() > 0) return new SealaneError('ERR_RATE_LIMITED', 'slow down');
        rate.charge(bytes);
        return undefined;
      },
      paceMessage(bytes) {
        rate.delay();
        rate.charge(bytes);
        return rate.delay();
      },
      revoke: (reason) => ending.abort(reason),
      end: (code: string) => ending.abort(new SealaneError(code, 'ended')),
      change(next: Rights) {
        Object.assign(rights, next);
        for (const listener of [...listeners]) listener();
      },
    } satisfies Caller & Record<'end' | 'change', unknown>;
  }

  const serve = ({ server }: Wire, as: Caller, node = 0) =>
    nodes[node].sdk.serveSocket(server as any, server as any, as, log);

  interface UserOptions extends ClientOptions {
    rights?: Rights;
    node?: () => number;
    latency?: () => number;
  }

  /** An SDK client. `wire` and `caller` are those of its latest connection. */
  function user(name: string, { rights = {}, node = () => 0, latency, ...more }: UserOptions = {}) {
    const state = {
      isOnline: true,
      attempts: [] as number[],
      wire: undefined as unknown as Wire,
      caller: undefined as unknown as ReturnType<typeof caller>,
    };
    class Socket {
      constructor() {
        const wire = new Wire(this);
        if (latency) wire.latency = latency;
        state.attempts.push(Date.now());
        setTimeout(() => {
          if (!state.isOnline) return wire.reset();
          (this as any).onopen();
          state.wire = wire;
          state.caller = caller(name, rights);
          void serve(wire, state.caller, node());
        });
      }
    }
    const client = connect('http://gateway.test', { WebSocket: Socket, ...more });
    onTestFinished(() => client.close());

    /** `seen` has the data of each message, and 'gap' for each gap. */
    function join(roomName = 'lobby', options?: JoinOptions) {
      const room = client.join<any>(roomName, options);
      const [seen, messages, warnings, ends]: any[][] = [[], [], [], []];
      room.on('message', (message) => seen.push(message.data) && messages.push(message));
      room.on('gap', () => seen.push('gap'));
      room.on('warning', ({ code }) => warnings.push(code));
      room.on('close', (error) => ends.push(error?.code));
      return Object.assign(room, { seen, messages, warnings, ends });
    }
    return Object.assign(state, { client, join });
  }

  /** A stock channel that takes `delay` milliseconds over each message, and moves meanwhile. */
  function stock({
    label = 'lobby',
    delay = 0,
    node = 0,
    rights = {} as Rights,
    as = undefined as ReturnType<typeof caller> | undefined,
    ...more
  } = {}) {
    const inbox: (string | Uint8Array)[] = [];
    const received: (string | Uint8Array)[] = [];
    const told: { code: string; label: string }[] = [];
    const queue = { bytes: 0, time: 0, freeAt: 0 };
    let wake = () => {};
    let onClosed = () => {};
    const refusalChannel = {
      bufferedAmount: 0,
      send: async (json: string) => told.push(JSON.parse(json)),
    };
    const channel = {
      label,
      protocol: '',
      state: 'open',
      maxMessageSize: Number.POSITIVE_INFINITY,
      peer: { state: 'connected', openChannel: () => refusalChannel },
      closed: new Promise<void>((resolve) => {
        onClosed = resolve;
      }),
      onWritable: undefined as (() => void) | undefined,
      get bufferedAmount() {
        const left = delay === NEVER ? 1 : (queue.freeAt - Date.now()) / (queue.time || 1);
        return Math.max(0, Math.ceil(queue.bytes * left));
      },
      writeShared(bytes: Uint8Array, isText: boolean) {
        if (channel.state !== 'open') return;
        received.push(isText ? Buffer.from(bytes).toString() : bytes);
        queue.bytes += bytes.length;
        queue.time += delay;
        const freeAt = Math.max(queue.freeAt, Date.now()) + delay;
        queue.freeAt = freeAt;
        const drain = () => {
          if (queue.freeAt !== freeAt) return;
          queue.bytes = queue.time = 0;
          channel.onWritable?.();
        };
        if (delay > 0) setTimeout(drain, Math.min(freeAt - Date.now(), NEVER));
        else queueMicrotask(drain);
      },
      async close() {
        channel.state = 'closed';
        onClosed();
        wake();
      },
      async *[Symbol.asyncIterator]() {
        while (inbox.length > 0 || channel.state === 'open') {
          if (inbox.length > 0) yield inbox.shift();
          else {
            await new Promise<void>((resolve) => {
              wake = resolve;
            });
          }
        }
      },
      ...more,
    };
    const own = as ?? caller('stock', rights);
    const served = nodes[node].serveChannel(channel as any, own, log);
    function say(data: string | Uint8Array, count = 1) {
      for (let index = 0; index < count; index++) inbox.push(data);
      wake();
    }
    const codes = () => told.map(({ code }) => code);
    return { channel, caller: own, inbox, received, told, codes, say, served };
  }

  /** A stream of server-sent events. `seen` has each message's data, and each other event's name. */
  async function follow(
    as: Caller,
    { room = 'lobby', after = undefined as any, reads = true } = {},
  ) {
    const seen: string[] = [];
    const unread: (() => void)[] = [];
    /** Node raises an error for each of these, which ends the process if nobody listens. */
    const lateWrites: Uint8Array[] = [];
    let hasEnded = false;
    let text = '';
    const response = Object.assign(new EventEmitter(), {
      writableLength: 0,
      writeHead() {},
      write(part: Uint8Array, onSent: () => void) {
        if (hasEnded) lateWrites.push(part);
        unread.push(() => {
          const events = (text + Buffer.from(part)).split('\n\n');
          text = events.pop()!;
          for (const event of events.filter((each) => each.includes('data: '))) {
            const { data, code } = JSON.parse(/^data: (.*)/m.exec(event)![1]);
            seen.push(data ?? code ?? /^event: (.*)/m.exec(event)![1]);
          }
          onSent();
        });
        if (reads) queueMicrotask(read);
      },
      end() {
        hasEnded = true;
        setTimeout(() => reads && response.emit('close'));
      },
      destroy: () => void response.emit('close'),
    });
    function read() {
      reads = true;
      while (unread.length > 0) unread.shift()!();
    }
    const stream = new EventStream(nodes[0], as, response as any);
    await until(stream.join(room, after));
    void stream.run({});
    return { seen, lateWrites, read, close: response.destroy };
  }

  const { rooms } = nodes[0];
  const http = caller('http');
  const post = async (data: string, key?: string, room = 'lobby') =>
    rooms.submit(room, http, { kind: 'text', data }, { key });

  return { nodes, rooms, buses, log, refusals, caller, serve, user, stock, follow, post };
}

/** A small seeded generator of numbers in [0, 1). */
export function seeded(seed: number) {
  let state = seed * 7919 + 1;
  return () => {
    state = (state * 48_271) % 2_147_483_647;
    return state / 2_147_483_647;
  };
}
