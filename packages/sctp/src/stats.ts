import type { Connection, ConnectionParts } from './connection.ts';
import type { Paths } from './path/paths.ts';
import type { PathStats, SctpStats } from './types.ts';

export function collectStats(
  { settings, counters, delivery }: ConnectionParts,
  connection: Connection | undefined,
): SctpStats {
  const { tsnsSent: _, ...totals } = counters;
  const paths = connection ? describePaths(connection.paths) : [];
  const path = paths.find(({ current }) => current);
  // On Node 20, a literal that begins with a spread makes new hidden classes for each further key,
  // at every call. They go straight to the old generation, and metrics call this for every peer.
  return {
    paths,
    smoothedRoundTripTime: path?.smoothedRoundTripTime,
    retransmissionTimeout: path?.retransmissionTimeout ?? settings.timers.initialRto,
    congestionWindow: path?.congestionWindow ?? 0,
    bytesInFlight: path?.bytesInFlight ?? 0,
    receiveWindow: delivery.window.free,
    peerReceiveWindow: connection?.sender.peerWindow ?? 0,
    ...totals,
    discards: { ...counters.discards },
    checksumsComputed: { ...counters.checksumsComputed },
    checksumsSaved: { ...counters.checksumsSaved },
  };
}

function describePaths({ all, primary, current }: Paths): PathStats[] {
  return all.map((path) => ({
    route: path.route,
    state: path.state,
    primary: path === primary,
    current: path === current,
    maxPacketSize: path.maxPacketSize,
    smoothedRoundTripTime: path.roundTrip.smoothed,
    retransmissionTimeout: path.roundTrip.timeout,
    congestionWindow: path.throttle.congestion.window,
    bytesInFlight: path.flight.bytes,
  }));
}
