import { ProtocolError } from '../../alerts.ts';
import type { HandshakeMessage } from '../messages/message.ts';
import { type Fragment, MESSAGE_SEQ_COUNT } from './fragment.ts';
import { PartialMessage } from './partial-message.ts';

export const MAX_MESSAGE_LENGTH = 64 * 1024;
/** The longest flight has six messages. */
const MAX_MESSAGES_AHEAD = 8;
/** For the messages behind the next one, which itself always finds room. */
const MAX_BYTES_AHEAD = 72 * 1024;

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
    return fragment.messageSeq < this.#nextMessageSeq;
  }

  /** Whether the fragment's number would be due about now, if numbers began again at 0. */
  hasWrapped({ messageSeq }: Fragment): boolean {
    return messageSeq + MESSAGE_SEQ_COUNT - this.#nextMessageSeq <= MAX_MESSAGES_AHEAD;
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
    const message = next?.whole;
    if (!message) return undefined;
    this.#partials = this.#partials.filter((partial) => partial !== next);
    this.#nextMessageSeq++;
    return message;
  }

  /** Takes this number for the next, unless a message has begun. */
  renumber(messageSeq: number): void {
    if (this.isEmpty) this.#nextMessageSeq = messageSeq;
  }

  clear(): void {
    this.#partials = [];
  }

  #find(messageSeq: number): PartialMessage | undefined {
    return this.#partials.find((partial) => partial.messageSeq === messageSeq);
  }

  #hasRoomFor({ messageSeq, messageLength }: Fragment): boolean {
    const ahead = messageSeq - this.#nextMessageSeq;
    const held = this.#partials.reduce((total, { length }) => total + length, 0);
    return ahead === 0 || (ahead <= MAX_MESSAGES_AHEAD && held + messageLength <= MAX_BYTES_AHEAD);
  }
}
