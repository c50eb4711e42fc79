import type { Bus, BusLog, BusOptions } from './bus.ts';
import { InProcessBus } from './in-process/in-process-bus.ts';

export type * from './bus.ts';

export async function openBus({ nats, history, ...start }: BusOptions, log: BusLog): Promise<Bus> {
  if (!nats) return new InProcessBus(history, log);
  // A gateway that runs alone never loads the NATS client.
  const { openNatsBus } = await import('./nats/nats-bus.ts');
  return openNatsBus(nats, history, log, undefined, start);
}
