import type { Budget } from './budget.ts';
import type { Bus } from './bus/bus.ts';
import type { Scheduler } from './scheduler.ts';

/** The gateway's limits that bear on rooms. Sizes are bytes. */
export interface RoomLimits {
  readonly maxMessageSize: number;
  readonly maxRoomNameSize: number;
  readonly maxQueuedBytes: number;
  readonly maxQueuedBytesInAll: number;
}

/** What all the rooms of one node share. */
export interface Node {
  readonly bus: Bus;
  readonly limits: RoomLimits;
  readonly scheduler: Scheduler;
  /** For all that waits for members, in logs and in backlogs. */
  readonly budget: Budget;
}
