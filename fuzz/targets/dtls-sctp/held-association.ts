import { Association, type SctpDataEvent, type SctpEvent } from '@sealane/sctp';

const MAX_REMEMBERED_MESSAGES = 48;

/**
 * An association whose whole messages can be held on their way up to the session. To the session,
 * those that are then changed, dropped or let go out of order are what the peer chose to send.
 */
export class HeldAssociation extends Association {
  isHolding = false;
  readonly held: SctpDataEvent[] = [];
  readonly freed: SctpDataEvent[] = [];
  /** Copies of what has arrived. */
  readonly seen: SctpDataEvent[] = [];
  onMessage: ((bytes: Uint8Array) => void) | undefined;

  override pollEvent(): SctpEvent | undefined {
    const freed = this.freed.shift();
    if (freed) return freed;
    for (let event = super.pollEvent(); event; event = super.pollEvent()) {
      if (event.type === 'closed') this.held.length = 0;
      if (event.type !== 'data' || !event.first || !event.last) return event;
      if (this.seen.length < MAX_REMEMBERED_MESSAGES) {
        this.seen.push({ ...event, bytes: new Uint8Array(event.bytes) });
      }
      this.onMessage?.(event.bytes);
      if (!this.isHolding) return event;
      this.held.push(event);
    }
    return undefined;
  }
}
