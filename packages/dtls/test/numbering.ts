import { onTestFinished, vi } from 'vitest';
import { Outbox } from '../src/handshake/flights/outbox.ts';
import { Reassembler } from '../src/handshake/flights/reassembler.ts';
import { HandshakeType } from '../src/handshake/messages/message.ts';

const { addMessage } = Outbox.prototype;
const { isOld } = Reassembler.prototype;

/**
 * Spares a test 65,000 key updates. The first side to send a KeyUpdate first uses up every
 * message_seq below `first`, and its peer counts them as taken.
 */
export function skipMessageSeqsTo(first: number) {
  let state: 'waiting' | 'sent' | 'done' = 'waiting';
  vi.spyOn(Outbox.prototype, 'addMessage').mockImplementation(function (this: Outbox, type, body) {
    if (state === 'waiting' && type === HandshakeType.KeyUpdate) {
      state = 'sent';
      while (addMessage.call(this, type, body).messageSeq < first - 1);
      this.stop();
    }
    return addMessage.call(this, type, body);
  });
  vi.spyOn(Reassembler.prototype, 'isOld').mockImplementation(function (
    this: Reassembler,
    fragment,
  ) {
    if (state === 'sent' && fragment.messageSeq === first) {
      state = 'done';
      this.renumber(first);
    }
    return isOld.call(this, fragment);
  });
  onTestFinished(() => void vi.restoreAllMocks());
}
