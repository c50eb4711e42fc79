import type { DecodedChunk } from '@sealane/sctp';
import { CauseCode, describeCauses } from '@sealane/sctp/codecs';
import type { DtlsPhase } from '../dtls/connections.ts';
import { failure, type Moment, type Remark, warning } from '../findings.ts';
import type { Timeline } from '../timeline.ts';
import { counted } from '../words.ts';
import type { Side } from './side.ts';

/** A side is called silent after so many unanswered tries, over at least so many seconds. */
const SILENCE = { tries: 3, seconds: 2 };

type Abort = DecodedChunk & { readonly name: 'ABORT' };

interface Aborted {
  readonly kind: 'aborted';
  readonly by: Side;
  readonly frame: number;
  readonly cause: string;
  readonly wasEstablished: boolean;
  /** Who wanted it: an application, the SCTP stack, or a host that has no such association. */
  readonly origin: 'application' | 'stack' | 'stranger';
  /** False if it lacked the AUTH chunk that its receiver asks for. */
  readonly isHeeded: boolean;
}

type State =
  | { readonly kind: 'init' | 'init-ack' | 'cookie-echo' | 'established' }
  | { readonly kind: 'shutting-down' | 'closed'; readonly by: Side }
  | Aborted;

/** How an association began and ended. */
export class LifeCycle {
  readonly #first: Side;
  readonly #timeline: Timeline;
  #state: State;
  /** What one side has kept trying since it last heard from the other. */
  #unanswered: { by: Side; since: Moment; last: Moment; tries: number } | undefined;

  constructor(first: Side, timeline: Timeline) {
    this.#first = first;
    this.#timeline = timeline;
    this.#state = { kind: first.role === 'client' ? 'init' : 'established' };
  }

  get isOpening(): boolean {
    const { kind } = this.#state;
    return kind === 'init' || kind === 'init-ack' || kind === 'cookie-echo';
  }

  get isOver(): boolean {
    const state = this.#state;
    return state.kind === 'closed' || (state.kind === 'aborted' && state.isHeeded);
  }

  get outcome(): 'closed' | 'aborted' | 'open' {
    const { kind } = this.#state;
    return kind === 'closed' || kind === 'aborted' ? kind : 'open';
  }

  heardFrom(side: Side): void {
    if (this.#unanswered?.by === side.peer && !this.isOver) this.#unanswered = undefined;
  }

  /** The side sent something that asks for an answer: a heartbeat, or a chunk once more. */
  tried(side: Side): void {
    const { now } = this.#timeline;
    if (this.isOver) return;
    this.#unanswered ??= { by: side, since: now, last: now, tries: 0 };
    this.#unanswered.tries++;
    this.#unanswered.last = now;
  }

  advance(kind: 'init-ack' | 'cookie-echo' | 'established'): void {
    if (this.isOpening) this.#state = { kind };
  }

  shutDown(by: Side): void {
    if (!this.isOver && this.#state.kind !== 'shutting-down') {
      this.#state = { kind: 'shutting-down', by };
    }
  }

  /** `acknowledger` sent SHUTDOWN ACK: all data has arrived, even if the last packet is lost. */
  close(acknowledger: Side): void {
    const state = this.#state;
    if (this.isOver) return;
    this.#unanswered = undefined;
    this.#state = {
      kind: 'closed',
      by: state.kind === 'shutting-down' ? state.by : acknowledger.peer,
    };
  }

  abort(by: Side, { causes, reflected }: Abort, isHeeded: boolean): void {
    const cause = describeCauses(causes);
    this.#timeline.addSparingly(by.role, 'abort', `ABORT: ${cause}`);
    if (this.isOver) return;
    const isWanted = causes[0]?.type === CauseCode.userInitiatedAbort;
    const origin = reflected ? 'stranger' : isWanted ? 'application' : 'stack';
    const { frame } = this.#timeline.now;
    const state = this.#state;
    const wasEstablished = state.kind === 'aborted' ? state.wasEstablished : !this.isOpening;
    this.#state = { kind: 'aborted', by, frame, cause, origin, isHeeded, wasEstablished };
  }

  describeEnding(dtls: DtlsPhase): string {
    const state = this.#state;
    switch (state.kind) {
      case 'closed':
        return `${state.by.name} shut it down with SHUTDOWN`;
      case 'aborted': {
        const when = `in frame ${state.frame}${dtls === 'closed' ? ', after DTLS had closed' : ''}`;
        return `${state.by.name} sent ABORT ${when}: ${state.cause}`;
      }
      case 'shutting-down':
        return `${state.by.name} sent SHUTDOWN, and the capture holds no answer`;
      case 'established':
        return 'it was still open when it was last seen';
      default:
        return 'it was never established';
    }
  }

  *remarks(dtls: DtlsPhase): Generator<Remark> {
    const state = this.#state;
    if (this.isOpening) {
      yield this.#explainOpening();
      return;
    }
    const silence = this.#unanswered;
    const seconds = silence ? silence.last.time - silence.since.time : 0;
    if (silence && silence.tries >= SILENCE.tries && seconds >= SILENCE.seconds) {
      yield failure(
        'silent-peer',
        `Nothing came from ${silence.by.peer.name} after frame ${silence.since.frame}, though ` +
          `${silence.by.name} tried ${silence.tries} times in ${seconds.toFixed(1)} s. It has ` +
          'stopped, the path is broken, or the capture holds only one direction.',
      );
    }
    if (state.kind !== 'aborted') return;
    // After close_notify, an ABORT is only a brusque way to leave.
    if (dtls !== 'closed' || state.origin === 'stack') yield explainAbort(state, dtls);
  }

  #explainOpening(): Remark {
    const { packets, peer } = this.#first;
    // A single try may just be the last thing that was captured.
    const remark = (this.#unanswered?.tries ?? 0) > 1 || peer.packets > 1 ? failure : warning;
    if (this.#state.kind === 'init') {
      return remark(
        'init-unanswered',
        `Nothing answered ${counted(packets, 'INIT')}. Check that a server listens on that ` +
          `address with SCTP port ${peer.port}, and that no firewall or NAT drops the packets.`,
      );
    }
    if (this.#state.kind === 'init-ack') {
      return remark(
        'init-ack-unanswered',
        'The server answered the INIT, but the client never sent COOKIE ECHO. The answer does ' +
          'not reach the client: check the way back, and its firewall.',
      );
    }
    return remark(
      'cookie-unanswered',
      'The server never answered COOKIE ECHO. It may have no room for another peer, or the ' +
        'packet went to another server behind the same address.',
    );
  }
}

function explainAbort(
  { by, cause, origin, isHeeded, wasEstablished }: Aborted,
  dtls: DtlsPhase,
): Remark {
  if (!wasEstablished) {
    const advice =
      cause === describeCauses([]) ? ` Most likely nothing listens on SCTP port ${by.port}.` : '';
    return failure('refused', `The association was refused by ${by.name}: ${cause}.${advice}`);
  }
  if (origin === 'stranger') {
    const ignored = isHeeded ? '' : ` Its ABORT has no AUTH chunk, so ${by.peer.name} ignores it.`;
    return failure(
      'forgotten',
      `The association is unknown to ${by.name}, which has restarted or given up.${ignored}`,
    );
  }
  if (origin === 'application' && dtls === 'opening') {
    return failure('aborted', `The DTLS handshake was broken off by ${by.name}: ${cause}.`);
  }
  return origin === 'application'
    ? warning('aborted', `The application of ${by.name} aborted it: ${cause}.`)
    : failure('aborted', `The SCTP stack of ${by.name} aborted it: ${cause}.`);
}
