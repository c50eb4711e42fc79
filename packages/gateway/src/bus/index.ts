import type { Bus, BusLog, BusOptions } from './bus.ts';
import { InProcessBus } from './in-process/in-process-bus.ts';

export type * from './bus.ts';

export async function openBus({ history }: BusOptions, log: BusLog): Promise<Bus> {
  return new InProcessBus(history, log);
}
