import { MAX_PLAINTEXT_LENGTH, measureRecord } from '@sealane/dtls';
import type { SctpDataEvent } from '@sealane/sctp';
import { outOfResources } from '../errors.ts';
import { PartialBytes } from '../receive/partial-bytes.ts';
import { UnfinishedMessages } from '../receive/unfinished-messages.ts';

/** RFC 6083 §4.1. */
const MAX_MESSAGE_LENGTH = MAX_PLAINTEXT_LENGTH + 2048 + 13;

class PartialMessage extends PartialBytes {
  underEmptyKey = false;
}

/** Joins the parts in which SCTP delivers a message. */
export class MessageAssembler {
  readonly unfinished: UnfinishedMessages<PartialMessage>;

  constructor(maxBytes: number | undefined) {
    this.unfinished = new UnfinishedMessages(maxBytes);
  }

  /**
   * Gives the message with its last part. Its `keyId` is 0 if that of any part was. Only a `trusted`
   * peer is given room for a record on the word of its header.
   */
  add(part: SctpDataEvent, trusted: boolean): SctpDataEvent | undefined {
    const { messageId, bytes } = part;
    const earlier = this.unfinished.take(messageId);
    if ((earlier?.length ?? 0) + bytes.length > MAX_MESSAGE_LENGTH) {
      throw outOfResources(`RFC 6083 has no message of more than ${MAX_MESSAGE_LENGTH} bytes`);
    }
    if (!earlier && part.last) return part;

    const message = earlier ?? new PartialMessage();
    message.append(bytes, trusted && !earlier ? measureRecord(bytes, 0, bytes.length, 0) : 0);
    message.underEmptyKey ||= part.keyId === 0;
    if (part.last) {
      return { ...part, bytes: message.take(), keyId: message.underEmptyKey ? 0 : part.keyId };
    }
    this.unfinished.put(messageId, message);
    return undefined;
  }
}
