// What the SDK and the gateway say to each other: see docs/internals/envelope.md.
// A frame is a 32-bit length, a JSON header of that length, and a payload.

/** The `protocol` of the data channels, and the subprotocol of the WebSocket. */
export const PROTOCOL = 'sealane.v1';

/** A further subprotocol, which says that the token in `bearer.TOKEN` is percent-encoded. */
export const ESCAPED_TOKEN = 'sealane.escaped';

/** A WebSocket is refused with this plus an HTTP status (RFC 6455 §7.4.2), and an error code. */
export const FIRST_REFUSAL_CODE = 4000;

/**
 * What this release can do beyond the first. `welcome` and the client's first `ping` name them,
 * and nothing is sent to a side that has not.
 */
export const FEATURES = ['small-parts', 'changes'] as const;

/** The labels of the data channels. A WebSocket carries all three. */
export const LANES = ['reliable', 'unreliable', 'files'] as const;
export type LaneName = (typeof LANES)[number];

/** Frames are cut to the size that every peer takes (RFC 8841 §6.1). A shorter part ends one. */
export const PART_SIZE = 65_536;
/** Such a part takes half a second at 64 kbit/s. */
export const SMALL_PART_SIZE = 4096;
export const MAX_CLIENT_HEADER_SIZE = 65_536;
export const MAX_POSITION_LENGTH = 256;

/** A client starts no publish while this many, or this many bytes of them, are unanswered. */
export const MAX_PUBLISHES_IN_FLIGHT = 64;
export const MAX_BYTES_IN_FLIGHT = 256 * 1024;

export const PIECE_SIZE = 32 * 1024;
export const MAX_PIECES_IN_FLIGHT = 8;
export const MAX_ADDRESSEES = 64;
export const MAX_FILE_NAME_LENGTH = 1024;

const LENGTH_SIZE = 4;
const PREAMBLE_SIZE = 8;
const SPACE = 0x20;

/** Gives the value without any field that it should not have, or throws. */
type Reader<Value> = (value: unknown) => Value;
type Shape = Record<string, Reader<unknown>>;
type Fields<Of extends Shape> = { readonly [Key in keyof Of]: ReturnType<Of[Key]> };
type Sparse<Of> = { [Key in keyof Of as undefined extends Of[Key] ? never : Key]: Of[Key] } & {
  [Key in keyof Of as undefined extends Of[Key] ? Key : never]?: Of[Key];
};
type Tagged<Shapes extends Record<string, Shape>> = {
  [Type in keyof Shapes]: { readonly type: Type } & Sparse<Fields<Shapes[Type]>>;
}[keyof Shapes];

function where<Value>(holds: (value: unknown) => boolean): Reader<Value> {
  return (value) => {
    if (!holds(value)) throw new TypeError('malformed');
    return value as Value;
  };
}

function textUpTo(length: number): Reader<string> {
  return where((value) => typeof value === 'string' && value.length <= length);
}

function oneOf<const Value>(...values: Value[]): Reader<Value> {
  return where((value) => values.includes(value as Value));
}

function optional<Value>(read: Reader<Value>): Reader<Value | undefined> {
  return (value) => (value === undefined ? undefined : read(value));
}

function listOf<Value>(read: Reader<Value>, length = Infinity): Reader<readonly Value[]> {
  const list = where<unknown[]>((value) => Array.isArray(value) && value.length <= length);
  return (value) => list(value).map(read);
}

function record<Of extends Shape>(shape: Of): Reader<Fields<Of>> {
  return (value) => {
    const fields: Record<string, unknown> = {};
    for (const key in shape) fields[key] = shape[key]((value as typeof fields)[key]);
    return fields as Fields<Of>;
  };
}

function tagged<Shapes extends Record<string, Shape>>(shapes: Shapes): Reader<Tagged<Shapes>> {
  const type = oneOf(...Object.keys(shapes));
  const readers = new Map(
    Object.keys(shapes).map((key) => [key, record({ type, ...shapes[key] })]),
  );
  return (value) => readers.get(type((value as { type: unknown }).type))?.(value) as Tagged<Shapes>;
}

const text = textUpTo(Infinity);
const handle = textUpTo(64);
const count = where<number>((value) => Number.isSafeInteger(value) && (value as number) >= 0);
const flag = oneOf(true, false);
const kind = oneOf('text', 'binary', 'json');
const member = record({ id: text, name: text, transport: text });
const features = optional(listOf(text));
const addressees = optional(listOf(handle, MAX_ADDRESSEES));

/** Passes between clients. `receiver` stays the same when its member reconnects, as `party` does. */
const step = tagged({
  offer: {
    file: handle,
    name: textUpTo(MAX_FILE_NAME_LENGTH),
    mediaType: textUpTo(MAX_FILE_NAME_LENGTH),
    size: count,
  },
  piece: { file: handle, offset: count },
  withdraw: { file: handle },
  want: { file: handle, receiver: handle, offset: count, until: count, again: flag },
  decline: { file: handle, receiver: handle },
});

/** Marked as pure, so that the SDK's bundle leaves it out. */
const clientHeader = /* @__PURE__ */ (() =>
  tagged({
    join: {
      id: count,
      room: text,
      after: optional(textUpTo(MAX_POSITION_LENGTH)),
      history: flag,
      secret: optional(handle),
      replaces: optional(handle),
    },
    leave: { room: text },
    publish: { id: count, room: text, kind, key: handle },
    proceed: {},
    broadcast: { room: text, kind },
    file: { id: optional(count), room: text, to: addressees, step },
    refresh: { id: count, token: text },
    ping: { id: count, features },
  }))();

const gatewayHeader = tagged({
  welcome: { name: text, maxMessageSize: count, expiresIn: optional(count), features },
  ok: { id: count, position: optional(text), expiresIn: optional(count) },
  refused: { id: count, code: text, message: text },
  end: { code: text, message: text },
  joined: { id: count, room: text, member },
  removed: { id: count, room: text, code: text, message: text },
  members: { room: text, members: listOf(member) },
  synced: { room: text, position: optional(text) },
  message: { room: text, sender: member, kind, position: optional(text) },
  gap: { room: text },
  presence: { room: text, member, present: flag },
  changes: { room: text, changes: listOf(record({ member, present: flag })) },
  warning: { room: text, code: text, message: text },
  file: { room: text, sender: member, party: text, to: addressees, step },
});

export type Kind = ReturnType<typeof kind>;
export type FileStep = ReturnType<typeof step>;
export type ClientHeader = ReturnType<typeof clientHeader>;
export type GatewayHeader = ReturnType<typeof gatewayHeader>;
export type OfType<Union, Type> = Extract<Union, { type: Type }>;

export interface Frame<Header> {
  readonly header: Header;
  /** A view of the bytes that were decoded. */
  readonly payload: Uint8Array;
}

const encoder = new TextEncoder();
const decoder = new TextDecoder('utf-8', { ignoreBOM: true });

export function encodeText(value: string): Uint8Array {
  return encoder.encode(value);
}

export function decodeText(bytes: Uint8Array): string {
  return decoder.decode(bytes);
}

export function encodeFrame(
  header: ClientHeader | GatewayHeader,
  payload: Uint8Array = new Uint8Array(),
): Uint8Array {
  const json = encodeText(JSON.stringify(header));
  // A space after the header keeps the last part short without making it empty.
  const padding = (LENGTH_SIZE + json.length + payload.length) % PART_SIZE === 0 ? 1 : 0;
  const payloadOffset = LENGTH_SIZE + json.length + padding;
  const frame = new Uint8Array(payloadOffset + payload.length);
  viewOf(frame).setUint32(0, json.length + padding);
  frame[payloadOffset - 1] = SPACE;
  frame.set(json, LENGTH_SIZE);
  frame.set(payload, payloadOffset);
  return frame;
}

/** Gives undefined for anything malformed. */
export function decodeClientFrame(bytes: Uint8Array): Frame<ClientHeader> | undefined {
  return decodeFrame(bytes, clientHeader, MAX_CLIENT_HEADER_SIZE);
}

/** Gives undefined for anything malformed or unknown. */
export function decodeGatewayFrame(bytes: Uint8Array): Frame<GatewayHeader> | undefined {
  return decodeFrame(bytes, gatewayHeader, Infinity);
}

function decodeFrame<Header>(
  bytes: Uint8Array,
  read: Reader<Header>,
  maxHeaderSize: number,
): Frame<Header> | undefined {
  try {
    const headerSize = viewOf(bytes).getUint32(0);
    const payloadOffset = LENGTH_SIZE + headerSize;
    if (headerSize > maxHeaderSize || payloadOffset > bytes.length) return undefined;
    const header = read(JSON.parse(decodeText(bytes.subarray(LENGTH_SIZE, payloadOffset))));
    return { header, payload: bytes.subarray(payloadOffset) };
  } catch {
    return undefined;
  }
}

/**
 * The messages that carry a frame. Nothing else may come between them on their lane.
 *
 * With `small`, a long frame goes as a preamble and then in small parts. A receiver sees only whole
 * messages, so on a slow link that is how it can tell progress from silence.
 */
export function splitFrame(frame: Uint8Array, small = false): Uint8Array[] {
  const partSize = small ? SMALL_PART_SIZE : PART_SIZE;
  const parts = [];
  if (small && frame.length > partSize) {
    // No frame has an empty header, so a preamble is known by its first four bytes.
    const preamble = new Uint8Array(PREAMBLE_SIZE);
    viewOf(preamble).setUint32(LENGTH_SIZE, frame.length);
    parts.push(preamble);
  }
  for (let offset = 0; offset < frame.length; offset += partSize) {
    parts.push(frame.subarray(offset, offset + partSize));
  }
  return parts;
}

/** Puts the parts that arrive on one lane together again. */
export class Reassembler {
  /** The bytes of the unfinished frame, which the caller bounds. */
  size = 0;
  #parts: Uint8Array[] = [];
  /** The size of the frame, if a preamble gave it. */
  #announced = 0;

  /** Gives the frame if this part ends one. */
  add(part: Uint8Array): Uint8Array | undefined {
    if (this.size === 0 && !this.#announced) {
      if (part.length === PREAMBLE_SIZE && viewOf(part).getUint32(0) === 0) {
        this.#announced = viewOf(part).getUint32(LENGTH_SIZE);
        return undefined;
      }
      if (part.length !== PART_SIZE) return part;
    }
    this.#parts.push(part);
    this.size += part.length;
    // A part of any other size ends the frame, so the bound on bytes also bounds the parts.
    const partSize = this.#announced ? SMALL_PART_SIZE : PART_SIZE;
    if (part.length === partSize && this.size !== this.#announced) return undefined;
    const frame = new Uint8Array(this.size);
    for (const [index, each] of this.#parts.entries()) frame.set(each, index * partSize);
    this.#parts = [];
    this.size = this.#announced = 0;
    return frame;
  }
}

function viewOf({ buffer, byteOffset, length }: Uint8Array): DataView {
  return new DataView(buffer, byteOffset, length);
}
