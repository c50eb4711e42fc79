import { AEAD_TAG_LENGTH } from '@sealane/crypto';
import { ByteWriter, concatBytes, EMPTY_BYTES, readUint16, writeUint16 } from '@sealane/wire';
import { encodeAck } from '../../packages/dtls/src/handshake/flights/acks.ts';
import { HandshakeType } from '../../packages/dtls/src/handshake/messages/message.ts';
import {
  ContentType,
  FULL_CONNECTION_ID_OFFSET,
  fullHeaderEpoch,
  isUnifiedHeader,
  measureDatagramRecord,
  measureHeader,
} from '../../packages/dtls/src/record/framing.ts';
import type { Choices } from './script.ts';

const EXPLICIT_NONCE = new Uint8Array(8);
const PLAINTEXT_HEADER = Uint8Array.of(ContentType.handshake, 0xfe, 0xfd, ...new Uint8Array(10));
const ALERTS = [0, 10, 20, 40, 42, 90, 100, 255];

/** Seals records as `clearCrypto` would, in the epochs in which it has seen one side write. */
export class RecordForger {
  /** The latest of each epoch and Connection ID, newest first. */
  readonly #headers: Uint8Array[] = [PLAINTEXT_HEADER.slice()];
  readonly #connectionIdLength: number;
  readonly #explicitNonce: Uint8Array;

  constructor(connectionIdLength: number, cipher: 'gcm' | 'chacha' = 'gcm') {
    this.#connectionIdLength = connectionIdLength;
    this.#explicitNonce = cipher === 'gcm' ? EXPLICIT_NONCE : EMPTY_BYTES;
  }

  watch(records: Uint8Array): void {
    for (let offset = 0; offset < records.length; ) {
      const length = measureDatagramRecord(records, offset, this.#connectionIdLength);
      if (length < 0) return;
      const end = offset + measureHeader(records[offset], this.#connectionIdLength);
      const header = new Uint8Array(records.subarray(offset, end));
      const key = keyOf(header);
      const known = this.#headers.findIndex((other) => keyOf(other) === key);
      if (known >= 0) this.#headers.splice(known, 1);
      this.#headers.unshift(header);
      offset += length;
    }
  }

  /** A record of any type, whose content is well formed or else the script's own bytes. */
  anyRecord(choices: Choices, nextMessageSeq: number): Uint8Array {
    const { alert, handshake, applicationData, ack, changeCipherSpec } = ContentType;
    const header = this.nextHeader(choices);
    const type = choices.pick([
      applicationData,
      handshake,
      alert,
      ack,
      changeCipherSpec,
      handshake,
      0,
      24,
    ]);
    const isRaw = choices.below(4) === 3;
    return this.seal(
      header,
      type,
      isRaw ? choices.rest() : contentOf(type, choices, nextMessageSeq),
    );
  }

  nextHeader(choices: Choices): Uint8Array {
    const header = choices.pick(this.#headers);
    const at = sequenceOffsetOf(header);
    writeUint16(header, at, (readUint16(header, at) + 1 + choices.distance()) & 0xffff);
    return header.slice();
  }

  /** Changes the header. */
  seal(header: Uint8Array, type: number, content: Uint8Array): Uint8Array {
    const isUnified = isUnifiedHeader(header[0]);
    const hasInnerType = isUnified || header[0] === ContentType.connectionId;
    const isProtected = fullHeaderEpoch(header, 0) !== 0;
    const body = concatBytes([
      isProtected && !isUnified ? this.#explicitNonce : EMPTY_BYTES,
      content,
      hasInnerType ? Uint8Array.of(type) : EMPTY_BYTES,
      new Uint8Array(isProtected ? AEAD_TAG_LENGTH : 0),
    ]);
    if (!hasInnerType) header[0] = type;
    writeUint16(header, header.length - 2, body.length);
    return concatBytes([header, body]);
  }
}

/** Of the sequence number's low 16 bits. */
function sequenceOffsetOf(header: Uint8Array): number {
  return isUnifiedHeader(header[0]) ? header.length - 4 : FULL_CONNECTION_ID_OFFSET - 2;
}

function keyOf(header: Uint8Array): string {
  if (isUnifiedHeader(header[0])) return header.subarray(0, -4).join();
  return `${fullHeaderEpoch(header, 0)} ${header.subarray(FULL_CONNECTION_ID_OFFSET, -2)}`;
}

function contentOf(type: number, choices: Choices, nextMessageSeq: number): Uint8Array {
  switch (type) {
    case ContentType.handshake:
      return fragmentOf(choices, nextMessageSeq);
    case ContentType.alert:
      return Uint8Array.of(choices.pick([1, 2]), choices.pick(ALERTS));
    case ContentType.ack:
      return encodeAck(
        choices.list(4, () => ({ epoch: choices.below(6), sequenceNumber: choices.below(16) })),
      );
    case ContentType.changeCipherSpec:
      return Uint8Array.of(1);
    default:
      return choices.rest();
  }
}

function fragmentOf(choices: Choices, nextMessageSeq: number): Uint8Array {
  const type = choices.pick(Object.values(HandshakeType));
  const messageSeq = (nextMessageSeq + choices.distance()) & 0xffff;
  const [before, after] = [choices.pick([0, 0, 0, 1, 4]), choices.pick([0, 0, 0, 1, 4, 60_000])];
  const bytes = choices.rest();
  const writer = new ByteWriter().uint8(type).uint24(before + bytes.length + after);
  return writer.uint16(messageSeq).uint24(before).vector(3, bytes).finish();
}
