import type { Peer } from '@sealane/runtime';

/** For logs. It leaves out the id, since whoever knows that can close an anonymous peer. */
export function describePeer(peer: Peer, name = peer.identity.name): object {
  return { transport: peer.mode, name, remote: peer.remote };
}
