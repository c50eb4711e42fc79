import type { ConnectOptions, GatewayConnectOptions } from './api/options.ts';
import type { Peer } from './api/peer.ts';
import { connectDtlsSctp } from './dtls-sctp/connect.ts';
import { connectToGateway } from './webrtc/connect.ts';

/**
 * Connects over DTLS over SCTP, and resolves when the server is authenticated. With DTLS 1.3 the
 * server judges our certificate only after that, so a refusal comes a moment later: it fails the
 * next operation, and `closed` has the error.
 *
 * @example
 * const peer = await connect({ host: 'node-b.example', port: 9899, cert, key, ca });
 * await peer.send('hello');
 * const { delivered } = await peer.close();
 */
export function connect(options: ConnectOptions): Promise<Peer>;
/**
 * Connects to a gateway over WebRTC, by posting an offer to `v1/peers` under the URL. The answer
 * is what authenticates the gateway, so use HTTPS beyond your own machine.
 *
 * @example
 * const peer = await connect('https://chat.example');
 * await peer.openChannel('lobby').send('hello');
 */
export function connect(url: string | URL, options?: GatewayConnectOptions): Promise<Peer>;
export function connect(
  target: ConnectOptions | string | URL,
  options: GatewayConnectOptions = {},
): Promise<Peer> {
  return typeof target === 'string' || target instanceof URL
    ? connectToGateway(target, options)
    : connectDtlsSctp(target);
}
