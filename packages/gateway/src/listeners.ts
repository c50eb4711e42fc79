import {
  type Listener,
  listen,
  listenWebRtc,
  type Peer,
  SealaneError,
  type WebRtcListener,
} from '@sealane/runtime';
import type { FastifyInstance } from 'fastify';
import { describePeer } from './channels/dispatch.ts';
import type { GatewayOptions } from './types.ts';

interface ListenerOptions extends Pick<GatewayOptions, 'webrtc' | 'sctp'> {
  onPeer(peer: Peer): void;
}

/** Binds the UDP ports for as long as `app` lives, and gives the peers of both to `onPeer`. */
export async function openListeners(
  app: FastifyInstance,
  { webrtc: webrtcOptions, sctp: sctpOptions, onPeer }: ListenerOptions,
): Promise<Pick<WebRtcListener, 'answer'>> {
  const onWarning = (error: SealaneError, peer?: Peer): void => {
    app.log.warn({ code: error.code, peer: peer && describePeer(peer) }, '%s', error.message);
  };

  const webrtc = await listenWebRtc({ onWarning, ...webrtcOptions }).catch((error: Error) => {
    throw failedToListen('ERR_WEBRTC_LISTENER', 'WebRTC', error);
  });
  const sctp =
    sctpOptions &&
    (await listen({ onWarning, ...sctpOptions }).catch(async (error: Error) => {
      await webrtc.close();
      throw failedToListen('ERR_SCTP_LISTENER', 'DTLS over SCTP', error);
    }));

  app.decorate('sealane', { webrtcPort: webrtc.port, sctpPort: sctp?.port });
  app.addHook('onClose', async () => {
    await Promise.all([webrtc.close(), sctp?.close()]);
  });
  if (sctp) {
    // Peers wait in the listener's backlog until the application has added its routes.
    app.addHook('onReady', async () => {
      accept(sctp, onPeer).catch((err) => app.log.error({ err }, 'the SCTP listener failed'));
    });
  }

  return {
    answer(offer) {
      const answered = webrtc.answer(offer);
      onPeer(answered.peer);
      return answered;
    },
  };
}

async function accept(listener: Listener, onPeer: (peer: Peer) => void): Promise<void> {
  for await (const peer of listener) onPeer(peer);
}

function failedToListen(code: string, stack: string, cause: Error): SealaneError {
  return new SealaneError(code, `cannot listen for ${stack}: ${cause.message}`, { cause });
}
