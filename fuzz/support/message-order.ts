import { ok } from 'node:assert';

interface OrderedEvent {
  readonly type: string;
  readonly messageId?: number;
  readonly first?: boolean;
  readonly last?: boolean;
}

/** What an application may rely on in the events of a transport. */
export class MessageOrder {
  #isClosed = false;
  readonly #unfinished = new Set<number | undefined>();

  check({ type, messageId, first, last }: OrderedEvent): void {
    ok(!this.#isClosed, `${type} came after closed`);
    this.#isClosed = type === 'closed';
    if (type === 'message-abandoned') {
      ok(this.#unfinished.delete(messageId), 'a message that is not under way was abandoned');
    } else if (type === 'data') {
      ok(first !== this.#unfinished.has(messageId), 'a message began twice, or not at all');
      if (last) this.#unfinished.delete(messageId);
      else this.#unfinished.add(messageId);
    }
  }
}
