import { once } from 'node:events';
import type { OutgoingHttpHeaders, ServerResponse } from 'node:http';
import { SealaneError } from '@sealane/runtime';
import type { Position, RoomEvent, RoomMessage } from '../bus/bus.ts';
import type { Traffic } from '../metrics.ts';
import { formatPosition } from '../rooms/position.ts';
import { CLOSE_GRACE, type Connection } from '../roster.ts';
import { badRequest } from './errors.ts';

const HEADERS = {
  'content-type': 'text/event-stream; charset=utf-8',
  'cache-control': 'no-store, no-transform',
  // Otherwise nginx holds events back.
  'x-accel-buffering': 'no',
};

const READER_LEFT = badRequest('the reader has closed the connection');

const KEEP_ALIVE = ':\n\n';
const KEEP_ALIVE_INTERVAL = 15_000;
/** A reader that takes nothing for this long is dropped. */
const STALL_TIMEOUT = 60_000;
/** A multiple of 3, so that slices of base64 join. */
const SLICE_SIZE = 48 * 1024;

/** Writes a room's events as server-sent events, no faster than the reader takes them. */
export class EventStream implements Connection {
  readonly closed: Promise<unknown>;
  readonly #response: ServerResponse;
  readonly #stopping = new AbortController();
  #isInEvent = false;
  #bytesSent = 0;

  constructor(response: ServerResponse) {
    this.#response = response;
    this.closed = new Promise((resolve) => response.once('close', resolve));
    void this.closed.then(() => this.#stopping.abort(READER_LEFT));
  }

  /** Aborts when no more events are wanted. */
  get signal(): AbortSignal {
    return this.#stopping.signal;
  }

  close(reason: SealaneError): void {
    this.#stopping.abort(reason);
    const timer = setTimeout(() => this.#response.destroy(), CLOSE_GRACE);
    void this.closed.then(() => clearTimeout(timer));
  }

  traffic(): Traffic {
    return { bytesSent: this.#bytesSent, bytesReceived: 0 };
  }

  /** A reader that drops before its first message has `position` to go on from. */
  begin(headers: OutgoingHttpHeaders, position: Position): void {
    this.#response.writeHead(200, { ...headers, ...HEADERS });
    this.#response.write(`id: ${formatPosition(position)}\n\n`);
  }

  /** Resolves with the error that ended the stream, if one did. The reader has been told of it. */
  async run(events: AsyncIterable<RoomEvent>): Promise<unknown> {
    const timer = setInterval(() => this.#keepAlive(), KEEP_ALIVE_INTERVAL);
    const failure = await this.#writeAll(events).catch((error: unknown) => error);
    clearInterval(timer);

    const reason = this.signal.reason ?? failure;
    if (this.#isInEvent || reason === READER_LEFT) this.#response.destroy();
    else if (reason instanceof SealaneError) this.#endWith(reason);
    else this.#response.end();
    return this.signal.aborted ? undefined : failure;
  }

  async #writeAll(events: AsyncIterable<RoomEvent>): Promise<void> {
    for await (const event of events) {
      this.#isInEvent = true;
      for (const text of encode(event)) {
        this.#bytesSent += Buffer.byteLength(text);
        if (!this.#response.write(text)) await this.#drained();
      }
      this.#isInEvent = false;
    }
  }

  async #drained(): Promise<void> {
    const timer = setTimeout(() => this.#response.destroy(), STALL_TIMEOUT);
    try {
      await once(this.#response, 'drain', { signal: this.signal });
    } finally {
      clearTimeout(timer);
    }
  }

  #keepAlive(): void {
    if (!this.#isInEvent) this.#response.write(KEEP_ALIVE);
  }

  #endWith(reason: SealaneError): void {
    this.#response.end(frame('end', { code: reason.code, message: reason.message }));
    if (!this.signal.aborted) this.close(reason);
  }
}

function encode(event: RoomEvent): Iterable<string> {
  if (event.type === 'gap') return [frame('gap', {})];
  if (event.type !== 'message') return [frame(event.type, event.member)];
  const id = event.position ? `id: ${formatPosition(event.position)}\n` : '';
  return encodeMessage(id, event.message);
}

/** JSON has no raw CR or LF, so nothing that a sender writes can start a field or an event. */
function frame(name: string, data: object): string {
  return `event: ${name}\ndata: ${JSON.stringify(data)}\n\n`;
}

/** In slices, so that a slow reader holds no copy of a long message. */
function* encodeMessage(id: string, { sender, kind, data }: RoomMessage): Iterable<string> {
  let text = `${id}data: {"sender":${JSON.stringify(sender)},"kind":${JSON.stringify(kind)},"data":"`;
  for (let start = 0; start < data.length; start += SLICE_SIZE) {
    if (start > 0) {
      yield text;
      text = '';
    }
    const end = start + SLICE_SIZE;
    text +=
      typeof data === 'string'
        ? JSON.stringify(data.slice(start, end)).slice(1, -1)
        : Buffer.from(data.subarray(start, end)).toString('base64');
  }
  yield `${text}"}\n\n`;
}
