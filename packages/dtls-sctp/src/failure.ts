import type { Association } from '@sealane/sctp';
import { SealaneError } from '@sealane/wire';
import type { Emit } from './events.ts';
import { LABEL_MISMATCH } from './rfc6083/errors.ts';
import type { ProtocolLane } from './send/protocol-lane.ts';

const ALERT_PATIENCE = 2000;

/** An association that is ending in error. Its ABORT waits for the alert, which tells the cause. */
export class Failure {
  readonly error: SealaneError;
  readonly abortAt: number;

  constructor(error: SealaneError, now: number) {
    this.error = error;
    this.abortAt = now + ALERT_PATIENCE;
  }

  /** An ABORT is not encrypted, so it gives the code and none of the names in the message. */
  get notice(): SealaneError {
    const { code } = this.error;
    // That one names nobody, and no alert can bring its advice.
    return code === LABEL_MISMATCH ? this.error : new SealaneError(code, code);
  }

  /** Sends the alert and drops whatever still arrives. Returns true when it is time to abort. */
  advance(association: Association, lane: ProtocolLane, emit: Emit, now: number): boolean {
    for (let event = association.pollEvent(); event; event = association.pollEvent()) {
      if (event.type === 'send-failed') emit(event);
      if (event.type === 'peer-shutdown' || event.type === 'closed') lane.close();
    }
    lane.flush(now);
    return lane.allSettled || lane.closed || now >= this.abortAt;
  }
}
