import type { Credentials } from '@sealane/dtls';
import { WebRtcEndpoint } from '@sealane/webrtc';
import { SealaneError } from '@sealane/wire';
import type { GatewayConnectOptions } from '../api/options.ts';
import type { Peer } from '../api/peer.ts';
import { withDeadline } from '../async/deadline.ts';
import { currentTime } from '../clock.ts';
import { Driver } from '../driver/driver.ts';
import { handOver } from '../net/socket.ts';
import { GATEWAY_CONNECT_RULES } from '../option-rules.ts';
import { ClientConnection } from '../peer/client-connection.ts';
import { RuntimePeer, type Transport } from '../peer/peer.ts';
import { platform } from '../platform.ts';
import { Settings } from '../settings.ts';
import { checkOptions } from '../validation.ts';
import { createCredentials, endpointOptions } from './endpoint-options.ts';
import { describeUrl, exchangeDescriptions, offerUrl } from './signalling.ts';

let clientCredentials: Promise<Credentials> | undefined;

export async function connectToGateway(
  base: string | URL,
  options: GatewayConnectOptions,
): Promise<Peer> {
  const url = offerUrl(base);
  checkOptions(options, GATEWAY_CONNECT_RULES);
  const { headers, signal } = options;
  const settings = new Settings(options, GATEWAY_CONNECT_RULES);
  clientCredentials ??= createCredentials();
  const endpoint = new WebRtcEndpoint(
    endpointOptions(settings, await clientCredentials, options.zeroChecksum),
  );

  // The session's own time limit starts here, so signalling and connecting share the timeout.
  const { session, sdp: offer } = endpoint.offer(currentTime());
  const timeout = settings.connectTimeout;
  const explain = (): Error =>
    new SealaneError('ERR_CONNECT_TIMEOUT', `${describeUrl(url)} did not answer in ${timeout} ms`);
  const answer = await withDeadline({ timeout, signal, explain }, (controller) =>
    exchangeDescriptions(url, offer, { headers, signal: controller.signal }),
  );

  const socket = await platform.sockets.open();
  await handOver(socket, () => {
    session.acceptAnswer(answer, (host, port) => socket.routeTo(host, port), currentTime());
  });
  const tap = settings.tap('decrypted', socket.port);
  if (tap) session.setTap(tap);
  const driver = new Driver<Transport>(endpoint, socket, {
    onFault: (error) => settings.warn(error),
  });
  const observer = new ClientConnection(socket);
  const peer = new RuntimePeer(session, driver, settings, observer);
  return observer.established(peer, signal);
}
