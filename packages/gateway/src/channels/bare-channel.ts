import { EventEmitter, once } from 'node:events';
import {
  type Channel,
  type ChannelMessageStream,
  type ChannelStats,
  type Peer,
  SealaneError,
  type Sendable,
  type SendOptions,
} from '@sealane/runtime';
import type { BareMessageRule } from '../options.ts';

type ReadOptions = Parameters<Channel['receive']>[0];

/** Tells a handler, and the rooms, that the peer would not understand a channel. */
export const BARE_PROTOCOL = 'sealane.bare';

/** For the peer to take what is queued. One that is closed for being slow may never do so. */
const CLOSE_TIMEOUT = 30_000;
const PIECE_SIZE = 64 * 1024;
const DEFAULT_PRIORITY = 256;
const textDecoder = new TextDecoder('utf-8', { ignoreBOM: true });

/**
 * One rule's share of a peer's bare messages, as a channel. Without DCEP there is no way to tell
 * the peer that it has closed, so closing it closes the peer.
 */
export class BareChannel implements Channel {
  readonly id: number;
  readonly label: string;
  readonly protocol = BARE_PROTOCOL;
  readonly ordered = true;
  readonly maxRetransmits = undefined;
  readonly maxPacketLifeTime = undefined;
  readonly priority = DEFAULT_PRIORITY;
  readonly maxMessageSize: number;
  readonly peer: Peer;
  readonly opened = Promise.resolve(true);
  readonly closed: Promise<SealaneError | undefined>;
  onWritable: (() => void) | undefined;
  readonly #ppid: number;
  readonly #kind: ChannelMessageStream['kind'];
  readonly #changes = new EventEmitter().setMaxListeners(0);
  readonly #stats = { messagesSent: 0, bytesSent: 0, messagesReceived: 0, bytesReceived: 0 };
  /** At most one, so that the rest wait in the receive window. */
  #unread: Uint8Array | undefined;
  #hasEnded = false;
  #bufferedAmount = 0;
  #sharedWrites = 0;

  constructor(peer: Peer, { label, stream = 0, ppid = 0, as }: BareMessageRule) {
    this.id = stream;
    this.label = label;
    this.maxMessageSize = peer.maxMessageSize;
    this.peer = peer;
    this.closed = peer.closed.then(({ error }) => error);
    this.#ppid = ppid;
    this.#kind = as ?? 'binary';
  }

  get state(): Channel['state'] {
    return this.peer.state === 'connected' ? 'open' : this.peer.state;
  }

  /** Of the sends that have not resolved: a peer tells no more of its bare messages. */
  get bufferedAmount(): number {
    return this.#bufferedAmount;
  }

  send(data: Sendable, options?: SendOptions): Promise<void> {
    const size = sizeOf(data);
    const sent = this.peer.send(data, { ...options, stream: this.id, ppid: this.#ppid });
    this.#bufferedAmount += size;
    sent.then(
      () => {
        this.#bufferedAmount -= size;
        this.#stats.messagesSent++;
        this.#stats.bytesSent += size;
      },
      () => {
        this.#bufferedAmount -= size;
      },
    );
    return sent;
  }

  writeShared(bytes: Uint8Array): void {
    const tell = (): void => {
      if (--this.#sharedWrites === 0) this.onWritable?.();
    };
    this.#sharedWrites++;
    this.send(bytes.length > PIECE_SIZE ? this.#piecesOf(bytes) : bytes).then(tell, tell);
  }

  async receive(options?: ReadOptions): Promise<string | Uint8Array | undefined> {
    const data = await this.#take(options);
    return data && this.#kind === 'text' ? textDecoder.decode(data) : data;
  }

  async *[Symbol.asyncIterator](): AsyncIterator<string | Uint8Array> {
    for (let next = await this.receive(); next !== undefined; next = await this.receive()) {
      yield next;
    }
  }

  async *messageStreams(options?: ReadOptions): AsyncIterableIterator<ChannelMessageStream> {
    for (let next = await this.#take(options); next; next = await this.#take(options)) {
      const data = next;
      yield {
        kind: this.#kind,
        async *[Symbol.asyncIterator]() {
          yield data;
        },
      };
    }
  }

  async close(): Promise<void> {
    this.end();
    await this.peer.close({ signal: AbortSignal.timeout(CLOSE_TIMEOUT) });
  }

  stats(): ChannelStats {
    return { ...this.#stats };
  }

  /** Waits until the message before it has been read. */
  async deliver(data: Uint8Array): Promise<void> {
    while (this.#unread && !this.#hasEnded) await once(this.#changes, 'change');
    if (this.#hasEnded) {
      throw new SealaneError('ERR_CHANNEL_CLOSED', 'a message came after its reader had finished');
    }
    this.#unread = data;
    this.#stats.messagesReceived++;
    this.#stats.bytesReceived += data.length;
    this.#changes.emit('change');
  }

  /** No more will be delivered. */
  end(): void {
    this.#hasEnded = true;
    this.#changes.emit('change');
  }

  /** A peer copies what it is given, so long bytes go in pieces, which also shows their progress. */
  #piecesOf(bytes: Uint8Array): AsyncIterable<Uint8Array> {
    this.#bufferedAmount += bytes.length;
    const take = (start: number): Uint8Array => {
      const piece = bytes.subarray(start, start + PIECE_SIZE);
      this.#bufferedAmount -= piece.length;
      this.#stats.bytesSent += piece.length;
      return piece;
    };
    return (async function* () {
      for (let start = 0; start < bytes.length; start += PIECE_SIZE) yield take(start);
    })();
  }

  async #take(options: ReadOptions): Promise<Uint8Array | undefined> {
    const signal = options?.signal;
    signal?.throwIfAborted();
    while (!this.#unread && !this.#hasEnded) {
      await once(this.#changes, 'change', { signal }).catch(() => signal?.throwIfAborted());
    }
    const data = this.#unread;
    this.#unread = undefined;
    this.#changes.emit('change');
    return data;
  }
}

/** An iterable has no size yet. */
function sizeOf(data: Sendable): number {
  if (typeof data === 'string') return Buffer.byteLength(data);
  return data instanceof Uint8Array || data instanceof ArrayBuffer ? data.byteLength : 0;
}
