import { PART_SIZE } from '@sealane/envelope';
import {
  type Listener,
  listen,
  listenWebRtc,
  type Peer,
  type PeerEvent,
  SealaneError,
  type WebRtcListener,
} from '@sealane/runtime';
import type { Limits } from './limits.ts';
import type { GatewayOptions } from './options.ts';

export interface Listeners {
  readonly webrtc: WebRtcListener;
  readonly sctp: Listener | undefined;
}

/** They run before the application's own `onWarning` and `onEvent`. */
export interface ListenerHooks {
  onWarning(error: SealaneError, peer?: Peer): void;
  onEvent(event: PeerEvent, peer: Peer): void;
}

/** Binds both listeners, or neither. */
export async function openListeners(
  options: Pick<GatewayOptions, 'webrtc' | 'sctp'>,
  { maxMessageSize, maxChannels, maxPeers, maxPendingPeers, maxPeersPerAddress }: Limits,
  hooks: ListenerHooks,
): Promise<Listeners> {
  const shared = {
    // Rooms and handlers hold messages to a lower limit themselves.
    maxMessageSize: Math.max(maxMessageSize, PART_SIZE),
    maxChannels,
    maxPeers,
    maxPendingPeers,
  };
  // A browser's address is that of its offer: on UDP, a forwarder may hide it.
  const webrtc = await listenWebRtc({
    ...options.webrtc,
    ...shared,
    ...chain(hooks, options.webrtc),
  }).catch((error: Error) => {
    throw failedToListen('ERR_WEBRTC_LISTENER', 'WebRTC', error);
  });
  if (!options.sctp) return { webrtc, sctp: undefined };

  const sctp = await listen({
    ...options.sctp,
    ...shared,
    ...chain(hooks, options.sctp),
    maxPeersPerAddress,
  }).catch(async (error: Error) => {
    await webrtc.close();
    throw failedToListen('ERR_SCTP_LISTENER', 'DTLS over SCTP', error);
  });
  return { webrtc, sctp };
}

function chain(ours: ListenerHooks, theirs: Partial<ListenerHooks> = {}): ListenerHooks {
  return {
    onWarning(error, peer) {
      ours.onWarning(error, peer);
      theirs.onWarning?.(error, peer);
    },
    onEvent(event, peer) {
      ours.onEvent(event, peer);
      theirs.onEvent?.(event, peer);
    },
  };
}

function failedToListen(code: SealaneErrorCode, stack: string, cause: Error): SealaneError {
  return new SealaneError(code, `cannot listen for ${stack}: ${cause.message}`, { cause });
}
