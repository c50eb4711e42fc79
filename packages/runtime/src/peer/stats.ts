import type { SctpStats } from '@sealane/sctp';
import type { Route } from '@sealane/wire';
import type { PathStats } from '../api/network.ts';
import type { PeerStats } from '../api/peer.ts';

/** Under DTLS, SCTP knows no route, so its one path has the transport's. */
export function describeStats(
  { sctp, rekeys = 0 }: { readonly sctp: SctpStats; readonly rekeys?: number },
  transportRoute: Route | undefined,
): PeerStats {
  return {
    packetsSent: sctp.packetsSent,
    packetsReceived: sctp.packetsReceived,
    packetsDiscarded: sum(sctp.discards),
    bytesSent: sctp.bytesSent,
    bytesReceived: sctp.bytesReceived,
    messagesSent: sctp.messagesSent,
    messagesReceived: sctp.messagesReceived,
    messagesAbandoned: sctp.messagesAbandoned,
    retransmissions: sctp.retransmissions,
    checksumsComputed: sum(sctp.checksumsComputed),
    checksumsSaved: sum(sctp.checksumsSaved),
    roundTripTime: sctp.smoothedRoundTripTime,
    congestionWindow: sctp.congestionWindow,
    receiveWindow: sctp.receiveWindow,
    peerReceiveWindow: sctp.peerReceiveWindow,
    rekeys,
    paths: sctp.paths.map((path) => describePath(path, path.route ?? transportRoute)),
  };
}

function describePath(path: SctpStats['paths'][number], route: Route | undefined): PathStats {
  return {
    localHost: route?.localHost,
    remoteHost: route?.remoteHost,
    state: path.state,
    primary: path.primary,
    current: path.current,
    maxPacketSize: path.maxPacketSize,
    roundTripTime: path.smoothedRoundTripTime,
    retransmissionTimeout: path.retransmissionTimeout,
    congestionWindow: path.congestionWindow,
    bytesInFlight: path.bytesInFlight,
  };
}

function sum(counts: object): number {
  return Object.values(counts).reduce((total: number, count: number) => total + count, 0);
}
