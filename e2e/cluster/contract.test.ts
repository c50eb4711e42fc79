import { busContract } from '../../packages/rooms/test/bus/contract.ts';
import { startNats } from '../support/nats.ts';
import { openNode } from './buses.ts';

busContract(async (context, limits) => {
  const nats = await startNats(context);
  return [await openNode(context, nats, { limits }), await openNode(context, nats, { limits })];
});
