import type { Association } from '@sealane/sctp';
import type { SealaneError } from '@sealane/wire';
import type { ParallelConnections } from './connections/parallel-connections.ts';
import { decryptionFailed, uncleanShutdown } from './errors.ts';
import type { Emit } from './events.ts';
import type { MessageOpener } from './receive/message-opener.ts';
import type { MessageSealer } from './send/message-sealer.ts';
import type { ProtocolLane } from './send/protocol-lane.ts';

type Stage =
  | 'open'
  /** The peer has asked, and the application may still answer what it received. */
  | 'half-open'
  /** Steps 2 and 3. */
  | 'draining'
  /** Step 4 is done. */
  | 'requested'
  /** Steps 5 and 6, or step 8. */
  | 'answering'
  /** Our close_notify is queued, and SCTP's own shutdown follows it. */
  | 'closing'
  /** The peer shut SCTP down before DTLS, so nothing more can be sent. */
  | 'cut-short';

export interface ShutdownParts {
  readonly association: Association;
  readonly connections: ParallelConnections;
  readonly sealer: MessageSealer;
  readonly opener: MessageOpener;
  readonly lane: ProtocolLane;
  readonly emit: Emit;
}

/** Draft §4.10: each side's data is delivered before DTLS closes, and DTLS closes before SCTP. */
export class Shutdown {
  readonly #parts: ShutdownParts;
  readonly #allowHalfOpen: boolean;
  #stage: Stage = 'open';
  /** By its request or its close_notify, the peer has said that all of its data has arrived. */
  #peerFinished = false;

  constructor(parts: ShutdownParts, allowHalfOpen: boolean) {
    this.#parts = parts;
    this.#allowHalfOpen = allowHalfOpen;
  }

  get acceptsMessages(): boolean {
    return this.#stage === 'open' || this.#stage === 'half-open';
  }

  /** What is queued may be of any size, so rekeys go on until its last record is sealed. */
  get allowsRekey(): boolean {
    return this.#stage === 'open' || (this.#stage === 'draining' && !this.#parts.sealer.allSealed);
  }

  begin(): void {
    if (this.#stage === 'open') this.#stage = 'draining';
    else if (this.#stage === 'half-open') this.#stage = 'answering';
  }

  /** A SHUTDOWN-Request, or a close_notify on the current connection. */
  handlePeerFinished(): void {
    const stage = this.#stage;
    this.#peerFinished = true;
    if (stage === 'open') {
      this.#stage = this.#allowHalfOpen ? 'half-open' : 'answering';
      this.#parts.emit({ type: 'peer-shutdown' });
    } else if (stage === 'draining' || stage === 'requested') {
      this.#stage = 'answering';
    }
  }

  handleSctpShutdown(): void {
    this.#parts.lane.close();
    if (this.#stage === 'open') this.#parts.emit({ type: 'peer-shutdown' });
    if (this.#stage !== 'closing') this.#stage = 'cut-short';
  }

  advance(now: number): void {
    const { association, connections, sealer, lane } = this.#parts;
    const { current } = connections;
    if (current?.closeNotifyReceived) this.handlePeerFinished();
    if (!current || connections.next || !sealer.drained) return;
    if (this.#stage === 'draining') {
      this.#stage = 'requested';
      lane.sendControl('shutdown-request', current);
    } else if (this.#stage === 'answering' && lane.allSent) {
      this.#stage = 'closing';
      connections.closeAll(now);
    }
    if (this.#stage === 'closing' && !lane.closed && lane.allSent && !this.#awaitsCloseNotify()) {
      lane.close();
      association.shutdown(now);
    }
    if (this.#stage === 'closing' && current.closeNotifyReceived) association.expectNoMoreData();
  }

  /** Step 9: what to tell the application, given how SCTP ended. */
  outcome(sctpError: SealaneError | undefined): SealaneError | undefined {
    const error = this.#procedureError(sctpError);
    if (error || !this.#parts.opener.isHolding) return error;
    return decryptionFailed('the association closed before the handshake that gives its keys');
  }

  #procedureError(sctpError: SealaneError | undefined): SealaneError | undefined {
    // With close_notify sent both ways, a lost last packet of SCTP's changes nothing.
    const { current } = this.#parts.connections;
    if (this.#stage === 'closing' && current?.closeNotifyReceived) return undefined;
    if (sctpError) return sctpError;
    if (this.#peerFinished && this.#parts.sealer.drained) return undefined;
    return uncleanShutdown();
  }

  /** Step 8: a peer that has begun to close its connections closes all of them. */
  #awaitsCloseNotify(): boolean {
    const { current, retirement } = this.#parts.connections;
    return current?.closeNotifyReceived === true && retirement?.old.closeNotifyReceived === false;
  }
}
