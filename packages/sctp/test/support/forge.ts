// Packets that our own stack would not send.
import { crc32c } from '@sealane/checksum';
import { ByteWriter } from '@sealane/wire';
import { Association, decodePacket } from '../../src/index.ts';
import { ChunkType, encodeChunk } from '../../src/packet/chunk.ts';
import { writeData } from '../../src/packet/data.ts';
import { encodeInit } from '../../src/packet/init.ts';
import { sackLength, writeSack } from '../../src/packet/sack.ts';
import { optionsFor, SCTP_PORT, Side } from './pair.ts';

export function withChecksum(packet: Uint8Array, checksum?: number) {
  const bytes = Buffer.from(packet);
  bytes.writeUInt32LE(0, 8);
  bytes.writeUInt32LE(checksum ?? crc32c(bytes), 8);
  return bytes;
}

export function hasRealChecksum(packet: Uint8Array) {
  return withChecksum(packet).equals(packet);
}

export function forge(tag: number, chunks: Uint8Array[], destinationPort = SCTP_PORT) {
  const writer = new ByteWriter().uint16(SCTP_PORT).uint16(destinationPort).uint32(tag).uint32(0);
  for (const chunk of chunks) writer.bytes(chunk).padToFour();
  return withChecksum(writer.finish());
}

export function initChunk(fields = {}, type: number = ChunkType.init) {
  return encodeInit(type, {
    initiateTag: 77,
    receiveWindow: 1 << 20,
    outboundStreams: 65535,
    inboundStreams: 65535,
    initialTsn: 1,
    parameters: [],
    ...fields,
  });
}

export function sackChunk(cumulativeTsnAck: number, fields = {}) {
  const sack = {
    cumulativeTsnAck,
    receiveWindow: 1 << 20,
    gapBlocks: [],
    duplicates: [],
    ...fields,
  };
  const chunk = new Uint8Array(sackLength(sack));
  writeSack(chunk, 0, sack);
  return chunk;
}

export function dataChunk(interleaving: boolean, tsn: number, payload, fields = {}) {
  const bytes = Buffer.from(payload);
  const header = {
    streamId: 0,
    messageNumber: 0,
    ppid: 53,
    beginning: true,
    ending: true,
    ...fields,
  };
  const chunk = new Uint8Array((interleaving ? 20 : 16) + bytes.length);
  writeData(chunk, 0, interleaving ? ChunkType.iData : ChunkType.data, tsn, header, header, bytes);
  return chunk;
}

/** Our association, with the test playing its peer by hand. Both count their TSNs from 1. */
export class Puppet {
  now = 0;
  readonly side: Side;
  /** The one that our association expects. */
  tag = 0;
  readonly #interleaving: boolean;

  constructor(options = {}) {
    const all = optionsFor(1, { initialTsn: 1, interleaving: false, ...options });
    this.#interleaving = all.interleaving;
    this.side = new Side(new Association(all, { port: SCTP_PORT }), this);
  }

  /** By default the peer has PR-SCTP and stream reset, and I-DATA if we do. */
  connect(fields = {}) {
    const extensions = { type: 0x8008, value: Uint8Array.of(130, 192, 64, 194) };
    const [initAck] = this.feed(forge(0, [initChunk({ parameters: [extensions], ...fields })]));
    this.tag = initAck.initiateTag;
    const cookie = initAck.parameters.find(({ type }) => type === 7).value;
    this.say(encodeChunk(ChunkType.cookieEcho, cookie));
    return this;
  }

  data(tsn: number, payload, fields = {}) {
    return dataChunk(this.#interleaving, tsn, payload, fields);
  }

  /** Sends one packet, and returns the chunks of the answers. */
  say(...chunks: Uint8Array[]) {
    return this.feed(forge(this.tag, chunks));
  }

  feed(packet: Uint8Array) {
    this.side.association.handlePacket(Buffer.from(packet), this.now);
    return this.poll();
  }

  /** Lets time pass, and returns the chunks sent meanwhile. */
  wait(duration: number) {
    const { association } = this.side;
    const end = this.now + duration;
    const chunks = this.poll();
    while (association.nextDeadline() <= end) {
      this.now = association.nextDeadline();
      association.handleTimeout(this.now);
      chunks.push(...this.poll());
    }
    this.now = end;
    return chunks;
  }

  /** Each chunk comes with its `packet`. */
  poll() {
    const { association, handleEvent } = this.side;
    const chunks = [];
    for (;;) {
      for (let event = association.pollEvent(); event; event = association.pollEvent()) {
        handleEvent(event);
      }
      const buffer = new Uint8Array(1200);
      const length = association.pollTransmit(buffer, this.now);
      if (length === 0) return chunks;
      const bytes = buffer.subarray(0, length);
      const packet = { ...decodePacket(bytes), bytes };
      chunks.push(...packet.chunks.map((chunk) => ({ ...chunk, packet, at: this.now })));
    }
  }
}

export function names(chunks) {
  return chunks.map(({ name }) => name);
}
