import type { Outbox } from '@sealane/session';
import type { Flow } from './model.ts';
import type { SessionEvent } from './stacks.ts';

/** Where the next message goes, and how. */
export interface Outlet {
  readonly flow: Flow;
  readonly tag: string;
  readonly ppid: number;
  readonly isText: boolean;
  readonly ordered: boolean;
  readonly reliability: Reliability;
  outbox(): Outbox;
}

export interface Reliability {
  readonly maxRetransmissions?: number;
  readonly lifetime?: number;
}

export const RELIABILITIES: readonly Reliability[] = [
  ...Array(6).fill({}),
  { maxRetransmissions: 0 },
  { maxRetransmissions: 2 },
  { lifetime: 20 },
  { lifetime: 700 },
];

export const PRIORITIES = [128, 256, 256, 1024];

/** One side's channels, or its bare streams. */
export interface Traffic {
  open(): void;
  close(): void;
  /** One for each channel or stream that can take the message of this number. */
  outlets(number: number): Outlet[];
  handleEvent(event: SessionEvent): void;
  checkAtRest(): void;
}
