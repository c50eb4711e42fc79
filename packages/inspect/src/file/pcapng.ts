import { paddedToFour, readUint32 } from '@sealane/wire';
import { damaged, type FrameSink, MAX_RECORD_LENGTH, type Parser, viewOf } from './frames.ts';
import {
  BLOCK_OVERHEAD,
  BlockType,
  BYTE_ORDER_MAGIC,
  OptionCode,
  readCarrier,
} from './pcapng-format.ts';

const TLS_KEY_LOG = 0x544c534b;
const MAX_INTERFACES = 65_536;
const MAX_CARRIER_COMMENT = 64;
const PACKET_HEADER_LENGTH = 20;

const decoder = new TextDecoder();

interface Interface {
  readonly linkType: number;
  readonly snapLength: number;
  readonly ticksPerSecond: number;
  readonly offset: number;
  dropped: number;
}

/** Undefined if the file is of another format. */
export function pcapngParser(magic: Uint8Array, sink: FrameSink): Parser | undefined {
  return readUint32(magic, 0) === BlockType.section ? parse(sink) : undefined;
}

function* parse(sink: FrameSink): Parser {
  for (;;) {
    // A section's own length is in the byte order that its next field reveals.
    const start = viewOf(yield { length: 8 });
    const littleEndian = start.getUint32(4, true) === BYTE_ORDER_MAGIC;
    if (start.getUint32(4, littleEndian) !== BYTE_ORDER_MAGIC) {
      throw damaged('a section has no byte-order mark (was the file copied as text?)');
    }
    yield* readBody(start.getUint32(0, littleEndian), littleEndian, 4);

    const section = new Section(littleEndian, sink);
    for (;;) {
      const type = viewOf(yield { length: 4, mayEnd: true }).getUint32(0, littleEndian);
      if (type === BlockType.section) break;
      const length = viewOf(yield { length: 4 }).getUint32(0, littleEndian);
      section.read(type, yield* readBody(length, littleEndian, 0));
    }
  }
}

function* readBody(
  blockLength: number,
  littleEndian: boolean,
  alreadyRead: number,
): Generator<{ length: number }, Uint8Array, Uint8Array> {
  const length = blockLength - BLOCK_OVERHEAD - alreadyRead;
  if (length < 0 || length % 4 !== 0 || length > MAX_RECORD_LENGTH) {
    throw damaged(`a block claims to have ${blockLength} bytes`);
  }
  const bytes = yield { length: length + 4 };
  if (viewOf(bytes).getUint32(length, littleEndian) !== blockLength) {
    throw damaged('the lengths at the two ends of a block differ');
  }
  return bytes.subarray(0, length);
}

/** The blocks that share a byte order and a list of interfaces. */
class Section {
  readonly #littleEndian: boolean;
  readonly #sink: FrameSink;
  readonly #interfaces: Interface[] = [];

  constructor(littleEndian: boolean, sink: FrameSink) {
    this.#littleEndian = littleEndian;
    this.#sink = sink;
  }

  read(type: number, body: Uint8Array): void {
    switch (type) {
      case BlockType.interface:
        this.#readInterface(body);
        break;
      case BlockType.packet:
        this.#readPacket(body, this.#uint(body, 0, 4));
        break;
      case BlockType.obsoletePacket:
        this.#readPacket(body, this.#uint(body, 0, 2));
        break;
      case BlockType.simplePacket:
        this.#readSimplePacket(body);
        break;
      case BlockType.statistics:
        this.#readStatistics(body);
        break;
      case BlockType.secrets:
        if (this.#uint(body, 0, 4) !== TLS_KEY_LOG) break;
        this.#sink.keyLog(body.subarray(8, 8 + this.#uint(body, 4, 4)));
    }
  }

  #readInterface(body: Uint8Array): void {
    if (this.#interfaces.length === MAX_INTERFACES) throw damaged('it has too many interfaces');
    const options = this.#options(body, 8);
    const resolution = options.get(OptionCode.timestampResolution)?.[0] ?? 6;
    const offset = options.get(OptionCode.timestampOffset);
    this.#interfaces.push({
      linkType: this.#uint(body, 0, 2),
      snapLength: this.#uint(body, 4, 4) || Number.POSITIVE_INFINITY,
      ticksPerSecond: (resolution & 0x80 ? 2 : 10) ** (resolution & 0x7f),
      offset: this.#int64(offset),
      dropped: 0,
    });
  }

  #readPacket(body: Uint8Array, interfaceId: number): void {
    const { linkType, ticksPerSecond, offset } = this.#interface(interfaceId);
    const ticks = this.#uint(body, 4, 4) * 2 ** 32 + this.#uint(body, 8, 4);
    const end = PACKET_HEADER_LENGTH + this.#uint(body, 12, 4);
    if (end > body.length) throw damaged('a frame is longer than its block');
    const comment = this.#options(body, paddedToFour(end)).get(OptionCode.comment);
    this.#sink.frame({
      time: offset + ticks / ticksPerSecond,
      linkType,
      bytes: body.subarray(PACKET_HEADER_LENGTH, end),
      carrier: comment && readCarrier(decoder.decode(comment.subarray(0, MAX_CARRIER_COMMENT))),
    });
  }

  #readSimplePacket(body: Uint8Array): void {
    const { linkType, snapLength } = this.#interface(0);
    const length = Math.min(this.#uint(body, 0, 4), snapLength);
    this.#sink.frame({ time: undefined, linkType, bytes: body.subarray(4, 4 + length) });
  }

  /** Its counts run from the start of the capture. */
  #readStatistics(body: Uint8Array): void {
    const device = this.#interfaces.at(this.#uint(body, 0, 4));
    const options = this.#options(body, 12);
    const dropped =
      this.#int64(options.get(OptionCode.droppedByInterface)) +
      this.#int64(options.get(OptionCode.droppedBySystem));
    if (!device || dropped <= device.dropped) return;
    this.#sink.dropped(dropped - device.dropped);
    device.dropped = dropped;
  }

  #interface(id: number): Interface {
    const found = this.#interfaces.at(id);
    if (!found) throw damaged(`a frame names interface ${id}, which was not described`);
    return found;
  }

  /** The first of each code. */
  #options(body: Uint8Array, start: number): Map<number, Uint8Array> {
    const options = new Map<number, Uint8Array>();
    for (let at = start; at + 4 <= body.length; ) {
      const code = this.#uint(body, at, 2);
      const length = this.#uint(body, at + 2, 2);
      if (code === OptionCode.end) break;
      if (!options.has(code)) options.set(code, body.subarray(at + 4, at + 4 + length));
      at += 4 + paddedToFour(length);
    }
    return options;
  }

  #uint(body: Uint8Array, offset: number, size: 2 | 4): number {
    if (offset + size > body.length) throw damaged('a block is too short for its type');
    let value = 0;
    for (let index = 0; index < size; index++) {
      value = value * 256 + body[offset + (this.#littleEndian ? size - 1 - index : index)];
    }
    return value;
  }

  #int64(option: Uint8Array | undefined): number {
    return option?.length === 8 ? Number(viewOf(option).getBigInt64(0, this.#littleEndian)) : 0;
  }
}
