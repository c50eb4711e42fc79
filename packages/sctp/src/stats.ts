import type { Connection, ConnectionParts } from './connection.ts';
import type { SctpStats } from './types.ts';

export function collectStats(
  { settings, counters, delivery }: ConnectionParts,
  connection: Connection | undefined,
): SctpStats {
  const { tsnsSent: _, ...totals } = counters;
  const path = connection?.path;
  return {
    ...totals,
    discards: { ...counters.discards },
    checksumsComputed: { ...counters.checksumsComputed },
    checksumsSaved: { ...counters.checksumsSaved },
    smoothedRoundTripTime: path?.roundTrip.smoothed,
    retransmissionTimeout: path?.roundTrip.timeout ?? settings.timers.initialRto,
    congestionWindow: path?.congestion.window ?? 0,
    bytesInFlight: path?.bytesInFlight ?? 0,
    receiveWindow: delivery.window.free,
    peerReceiveWindow: connection?.sender.peerWindow ?? 0,
  };
}
