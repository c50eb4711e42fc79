import { serialDistance16 } from '@sealane/wire';
import { ProtocolError } from '../../alerts.ts';
import type { HandshakeMessage } from '../messages/message.ts';
import type { Fragment } from './fragment.ts';

export const MAX_MESSAGE_LENGTH = 64 * 1024;
/** The longest flight has six messages. */
const MAX_MESSAGES_AHEAD = 8;
/** For the messages behind the next one, which itself always finds room. */
const MAX_BYTES_AHEAD = 72 * 1024;

class PartialMessage {
  readonly message: HandshakeMessage;
  missing: number;
  /** A bit for each byte of the body. */
  readonly #received: Uint8Array;

  constructor({ type, messageSeq, messageLength }: Fragment, epoch: number) {
    this.message = { type, messageSeq, epoch, body: new Uint8Array(messageLength) };
    this.missing = messageLength;
    this.#received = new Uint8Array(Math.ceil(messageLength / 8));
  }

  add({ type, messageLength, offset, bytes }: Fragment, epoch: number): void {
    const { message } = this;
    if (type !== message.type || messageLength !== message.body.length || epoch !== message.epoch) {
      throw new ProtocolError('illegal_parameter', 'two fragments of a message disagree');
    }
    message.body.set(bytes, offset);
    for (let index = offset; index < offset + bytes.length; index++) {
      const bit = 1 << (index & 7);
      if (!(this.#received[index >> 3] & bit)) this.missing--;
      this.#received[index >> 3] |= bit;
    }
  }
}

/** Turns fragments, in any order and overlapping, into whole messages in order of message_seq. */
export class Reassembler {
  #nextMessageSeq = 0;
  #partials: PartialMessage[] = [];

  get nextMessageSeq(): number {
    return this.#nextMessageSeq;
  }

  get isEmpty(): boolean {
    return this.#partials.length === 0;
  }

  /** Whether the fragment's message has already been taken. */
  isOld(fragment: Fragment): boolean {
    return serialDistance16(fragment.messageSeq, this.#nextMessageSeq) < 0;
  }

  /** Copies a fragment that is not old. False if it lies too far ahead to be kept. */
  add(fragment: Fragment, epoch: number): boolean {
    let partial = this.#find(fragment.messageSeq);
    if (!partial) {
      if (fragment.messageLength > MAX_MESSAGE_LENGTH) {
        const reason = `a handshake message has over ${MAX_MESSAGE_LENGTH} bytes`;
        throw new ProtocolError('illegal_parameter', `${reason}: shorten the certificate chain`);
      }
      if (!this.#hasRoomFor(fragment)) return false;
      partial = new PartialMessage(fragment, epoch);
      this.#partials.push(partial);
    }
    partial.add(fragment, epoch);
    return true;
  }

  take(): HandshakeMessage | undefined {
    const next = this.#find(this.#nextMessageSeq);
    if (!next || next.missing > 0) return undefined;
    this.#partials = this.#partials.filter((partial) => partial !== next);
    this.#nextMessageSeq = (this.#nextMessageSeq + 1) & 0xffff;
    return next.message;
  }

  /** Takes this number for the next, unless a message has begun. */
  renumber(messageSeq: number): void {
    if (this.isEmpty) this.#nextMessageSeq = messageSeq;
  }

  clear(): void {
    this.#partials = [];
  }

  #find(messageSeq: number): PartialMessage | undefined {
    return this.#partials.find(({ message }) => message.messageSeq === messageSeq);
  }

  #hasRoomFor({ messageSeq, messageLength }: Fragment): boolean {
    const ahead = serialDistance16(messageSeq, this.#nextMessageSeq);
    const held = this.#partials.reduce((total, { message }) => total + message.body.length, 0);
    return ahead === 0 || (ahead <= MAX_MESSAGES_AHEAD && held + messageLength <= MAX_BYTES_AHEAD);
  }
}
