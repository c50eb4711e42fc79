import type { Bus } from '../bus/index.ts';
import type { Limits, Refused } from '../limits.ts';
import type { QueueBudget } from './delivery/queue-budget.ts';
import type { RoomTable } from './delivery/room-table.ts';
import type { Transit } from './delivery/transit.ts';
import type { Publishing } from './publishing.ts';

/** The parts of one node that every way into a room uses. */
export interface RoomsContext {
  readonly bus: Bus;
  readonly limits: Limits;
  readonly refused: Refused;
  readonly table: RoomTable;
  readonly budget: QueueBudget;
  readonly transit: Transit;
  readonly publishing: Publishing;
}
