import type { BusOptions } from '@sealane/bus-nats/declarations';
import { type Bus, type BusLog, InProcessBus } from '@sealane/rooms';

export async function openBus({ nats, history, ...start }: BusOptions, log: BusLog): Promise<Bus> {
  if (!nats) return new InProcessBus(history, log);
  // A gateway that runs alone never loads the NATS client.
  const { openNatsBus } = await import('@sealane/bus-nats');
  return openNatsBus(nats, history, log, undefined, start);
}
