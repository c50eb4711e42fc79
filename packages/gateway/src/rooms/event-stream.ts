import type { OutgoingHttpHeaders, ServerResponse } from 'node:http';
import type { Position, RoomMessage } from '@sealane/rooms';
import {
  type Caller,
  type Entry,
  formatPosition,
  type Membership,
  type Sink,
} from '@sealane/rooms';
import type { SealaneError } from '@sealane/runtime';
import type { Traffic } from '../metrics.ts';
import { CLOSE_GRACE, type Connection } from '../roster.ts';
import type { RoomsContext } from './adapters.ts';
import { Lane } from './lane.ts';
import { ResponsePipe } from './pipes.ts';

const HEADERS = {
  'content-type': 'text/event-stream; charset=utf-8',
  'cache-control': 'no-store, no-transform',
  // Otherwise nginx holds events back.
  'x-accel-buffering': 'no',
};

const KEEP_ALIVE = Buffer.from(':\n\n');
const KEEP_ALIVE_INTERVAL = 15_000;
/** A reader that takes nothing for this long is dropped. */
const STALL_TIMEOUT = 60_000;
/** A multiple of 3, so that slices of base64 join. */
const SLICE_SIZE = 48 * 1024;

/** A member that only reads, and gets its room as server-sent events. */
export class EventStream implements Connection, Sink {
  readonly closed: Promise<unknown>;
  readonly #context: RoomsContext;
  readonly #caller: Caller;
  readonly #response: ServerResponse;
  readonly #lane: Lane;
  #membership: Membership | undefined;
  #start: Position | undefined;
  #hasBegun = false;
  /** The cursor waits with this until the headers have gone. */
  #wake: (() => void) | undefined;
  #endedBy: SealaneError | undefined;

  constructor(context: RoomsContext, caller: Caller, response: ServerResponse) {
    this.#context = context;
    this.#caller = caller;
    this.#response = response;
    this.#lane = new Lane(new ResponsePipe(response), context.rooms, caller);
    this.closed = new Promise((resolve) => response.once('close', resolve));
    void this.closed.then(() => {
      this.#membership?.leave();
      this.#lane.handleClose();
    });
  }

  get bytesSent(): number {
    return this.#lane.bytesSent;
  }

  /** Throws the refusal, which can still be an HTTP status. Without `after`, there is no history. */
  async join(room: string, after: Position | undefined): Promise<void> {
    const { rooms } = this.#context;
    rooms.checkSubscriber(room, this.#caller);
    this.#start = after;
    this.#membership = rooms.join(room, this.#caller, this, { after });
    await this.#membership.joined;
    if (this.#endedBy) throw this.#endedBy;
  }

  /** Resolves when the stream has closed, with the reason if the gateway ended it. */
  async run(headers: OutgoingHttpHeaders): Promise<SealaneError | undefined> {
    this.#response.writeHead(200, { ...headers, ...HEADERS });
    // A reader that drops before its first message has this position to go on from.
    if (this.#start) this.#lane.write(Buffer.from(`id: ${formatPosition(this.#start)}\n\n`));
    this.#hasBegun = true;
    if (this.#endedBy) this.#sayEnd(this.#endedBy);
    this.#wake?.();
    const timer = this.#keepAlive();
    await this.closed;
    clearInterval(timer);
    return this.#endedBy;
  }

  close(reason: SealaneError): void {
    this.onEnd(reason);
  }

  traffic(): Traffic {
    return { bytesSent: this.#lane.bytesWritten, bytesReceived: 0 };
  }

  hasRoom(wake: () => void): boolean {
    if (this.#hasBegun) return this.#lane.hasRoom(wake);
    this.#wake = wake;
    return false;
  }

  write(entry: Entry): void {
    const { event, size } = entry;
    if (event.type === 'synced') return;
    // A long message is encoded slice by slice, so that a slow reader holds no copy of it.
    if (event.type === 'message' && size > SLICE_SIZE) this.#lane.write(slicesOf(event), entry);
    else this.#lane.write(entry.encode(encode), entry);
  }

  onJoined(start: Position): void {
    this.#start ??= start;
  }

  onEnd(reason: SealaneError): void {
    if (this.#endedBy) return;
    this.#endedBy = reason;
    this.#membership?.leave();
    // The end of a caller is counted by whoever ended it.
    const isOverflow = reason.code === 'ERR_TOO_SLOW' && reason !== this.#caller.ended.reason;
    if (isOverflow) this.#context.refused(reason.code);
    if (this.#hasBegun) this.#sayEnd(reason);
  }

  #sayEnd({ code, message }: SealaneError): void {
    this.#lane.write(Buffer.from(frame('end', { code, message })));
    this.#lane.close();
    const timer = setTimeout(() => this.#response.destroy(), CLOSE_GRACE);
    void this.closed.then(() => clearTimeout(timer));
  }

  #keepAlive(): NodeJS.Timeout {
    let bytesSent = 0;
    let stalledFor = 0;
    return setInterval(() => {
      const isMoving = this.#lane.backlog === 0 || this.bytesSent > bytesSent;
      bytesSent = this.bytesSent;
      stalledFor = isMoving ? 0 : stalledFor + KEEP_ALIVE_INTERVAL;
      if (stalledFor >= STALL_TIMEOUT) this.#response.destroy();
      else if (this.#lane.backlog === 0) this.#lane.write(KEEP_ALIVE);
    }, KEEP_ALIVE_INTERVAL);
  }
}

function encode({ event }: Entry): Uint8Array {
  if (event.type === 'message') return Buffer.concat([...slicesOf(event)]);
  if (event.type !== 'presence') return Buffer.from(frame('gap', {}));
  const frames = event.changes.map(({ member, present }) =>
    frame(present ? 'joined' : 'left', member),
  );
  return Buffer.from(frames.join(''));
}

/** JSON has no raw CR or LF, so nothing that a sender writes can start a field or an event. */
function frame(name: string, data: object): string {
  return `event: ${name}\ndata: ${JSON.stringify(data)}\n\n`;
}

function* slicesOf(event: { message: RoomMessage; position?: Position }): Iterable<Uint8Array> {
  const { sender, kind, data } = event.message;
  const id = event.position ? `id: ${formatPosition(event.position)}\n` : '';
  let text = `${id}data: {"sender":${JSON.stringify(sender)},"kind":${JSON.stringify(kind)},"data":"`;
  for (let start = 0; start < data.length; start += SLICE_SIZE) {
    if (start > 0) {
      yield Buffer.from(text);
      text = '';
    }
    const end = start + SLICE_SIZE;
    text +=
      typeof data === 'string'
        ? JSON.stringify(data.slice(start, end)).slice(1, -1)
        : Buffer.from(data.subarray(start, end)).toString('base64');
  }
  yield Buffer.from(`${text}"}\n\n`);
}
