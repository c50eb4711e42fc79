// Changes a handshake message before it is numbered and cut into fragments, so that the receiver's
// state machine sees it, and not just its reassembler.
import type { DtlsRole } from '@sealane/dtls';
import { HandshakeLayer } from '../../../packages/dtls/src/handshake/layer.ts';

export interface Message {
  readonly type: number;
  readonly body: Uint8Array;
}

/** Gives the messages to send in place of one. */
export type Rewrite = (message: Message, earlier: readonly Message[]) => readonly Message[];

/** The handshake messages of one role. */
export class Rewriter {
  /** As they would have been. */
  readonly messages: Message[] = [];
  /** By index in `messages`. */
  readonly rewrites = new Map<number, Rewrite>();
  nextMessageSeq = 0;
}

const { addMessage } = HandshakeLayer.prototype;

/** Holds for every connection in the process, until it is called again. */
export function rewriteWith(rewriters: Record<DtlsRole, Rewriter>): void {
  HandshakeLayer.prototype.addMessage = function (type, body) {
    const rewriter = rewriters[this.settings.role];
    const message = { type, body: body.slice() };
    const rewrite = rewriter.rewrites.get(rewriter.messages.length);
    const sent = rewrite?.(message, rewriter.messages) ?? [message];
    rewriter.messages.push(message);
    const added = sent.map((each) => addMessage.call(this, each.type, each.body)).at(-1);
    if (added) rewriter.nextMessageSeq = added.messageSeq + 1;
    return added ?? { type, body, messageSeq: 0, epoch: 0 };
  };
}
