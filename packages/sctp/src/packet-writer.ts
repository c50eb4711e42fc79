import { EMPTY_BYTES, paddedToFour, writeUint32 } from '@sealane/wire';
import type { Authenticator } from './auth/authenticator.ts';
import { followsMark, MARK_LENGTH, writeMark } from './auth/direction-mark.ts';
import type { Counters } from './counters.ts';
import { needsRealChecksum, writeChecksum } from './packet/checksum.ts';
import { COMMON_HEADER_LENGTH, type CommonHeader, writeCommonHeader } from './packet/header.ts';
import type { KeyId } from './packet/numbers.ts';
import type { Settings } from './settings.ts';

/** All that a packet needs besides its chunks. */
export interface Envelope extends CommonHeader {
  readonly authenticator?: Authenticator | undefined;
  /** Both sides have agreed to RFC 9653. */
  readonly zeroChecksum?: boolean | undefined;
}

/**
 * Builds packets in place, one at a time: `begin`, some chunks, `finish`. It puts an AUTH chunk
 * before the first chunk that needs one and our mark behind it, and refuses chunks of any other key
 * from then on.
 */
export class PacketWriter {
  /** The packet is being written here. */
  buffer = EMPTY_BYTES;
  readonly #settings: Settings;
  readonly #counters: Counters;
  readonly #envelope: Envelope;
  #start = 0;
  #position = 0;
  #end = 0;
  #realChecksum = true;
  #authOffset = 0;
  /** Set once there is an AUTH chunk. */
  #keyId: KeyId | undefined;
  #isMarkDue = false;

  constructor(settings: Settings, counters: Counters, envelope: Envelope) {
    this.#settings = settings;
    this.#counters = counters;
    this.#envelope = envelope;
  }

  get isEmpty(): boolean {
    return this.#position === this.#start + COMMON_HEADER_LENGTH;
  }

  begin(buffer: Uint8Array, offset: number, maxPacketSize: number): void {
    this.buffer = buffer;
    this.#start = offset;
    this.#position = offset + COMMON_HEADER_LENGTH;
    this.#end = offset + maxPacketSize;
    this.#realChecksum = !this.#envelope.zeroChecksum;
    this.#keyId = undefined;
    this.#isMarkDue = false;
  }

  resize(maxPacketSize: number): void {
    this.#end = this.#start + maxPacketSize;
  }

  /** The longest chunk of this type that still fits, if its key allows it in. */
  room(type: number): number {
    const room = this.#end - this.#position;
    if (this.#keyId !== undefined) return this.#isMarkDue ? room - MARK_LENGTH : room;
    return room - (this.#envelope.authenticator?.overheadFor(type) ?? 0);
  }

  /** Whether a chunk of this key, by default the active one, may join the packet. */
  allowsKey(keyId: KeyId | undefined): boolean {
    return (
      this.#keyId === undefined || this.#keyId === this.#envelope.authenticator?.keys.choose(keyId)
    );
  }

  /** Makes room for a chunk that is known to fit, and returns the offset at which to write it. */
  reserve(type: number, length: number, keyId?: KeyId): number {
    const { authenticator } = this.#envelope;
    if (this.#keyId === undefined && authenticator?.overheadFor(type)) {
      this.#keyId = authenticator.keys.choose(keyId);
      this.#authOffset = this.#position;
      this.#position += authenticator.chunkLength;
      // Otherwise whoever can reflect a packet can also forge one.
      this.#isMarkDue = authenticator.trusts(this.#keyId);
    }
    if (this.#isMarkDue && followsMark(type)) this.#addMark();
    this.#realChecksum ||= needsRealChecksum(type);
    const offset = this.#position;
    this.#position += paddedToFour(length);
    // The chunk overwrites whatever of this word is not padding.
    writeUint32(this.buffer, this.#position - 4, 0);
    return offset;
  }

  /** Adds a control chunk if it fits. */
  add(chunk: Uint8Array): boolean {
    if (chunk.length > this.room(chunk[0])) return false;
    this.buffer.set(chunk, this.reserve(chunk[0], chunk.length));
    return true;
  }

  /** Returns the packet's length, or 0 if it has no chunks. */
  finish(): number {
    if (this.#isMarkDue) this.#addMark();
    const { buffer } = this;
    this.buffer = EMPTY_BYTES;
    if (this.isEmpty) return 0;

    const length = this.#position - this.#start;
    writeCommonHeader(buffer, this.#start, this.#envelope);
    if (this.#keyId !== undefined) {
      this.#envelope.authenticator?.sign(buffer, this.#authOffset, this.#position, this.#keyId);
    }
    if (this.#realChecksum) {
      writeChecksum(buffer, this.#start, this.#settings.crc32c(buffer, this.#start, length));
      this.#counters.checksumsComputed.sent++;
    } else {
      this.#counters.checksumsSaved.sent++;
    }
    this.#counters.packetsSent++;
    this.#counters.bytesSent += length;
    return length;
  }

  #addMark(): void {
    writeMark(this.buffer, this.#position, this.#envelope.verificationTag);
    this.#position += MARK_LENGTH;
    this.#isMarkDue = false;
  }
}
