import { isIPv6 } from 'node:net';
import { DtlsSctpEndpoint, type DtlsSctpSession } from '@sealane/dtls-sctp';
import { type Route, SealaneError } from '@sealane/wire';
import type { ConnectOptions } from '../api/options.ts';
import type { Peer } from '../api/peer.ts';
import { withDeadline } from '../async/deadline.ts';
import { abortable } from '../async/promises.ts';
import { currentTime, MAX_TIMER_DELAY } from '../clock.ts';
import { Driver } from '../driver/driver.ts';
import { canonicalAddress, formatAddress, withoutBrackets } from '../net/addresses.ts';
import { type DatagramSocket, handOver } from '../net/socket.ts';
import { CONNECT_RULES } from '../option-rules.ts';
import { ClientConnection } from '../peer/client-connection.ts';
import { RuntimePeer, type Transport } from '../peer/peer.ts';
import { checkOptions } from '../validation.ts';
import type { Carrier } from './carrier.ts';
import { Configuration } from './configuration.ts';
import {
  resolveHosts,
  resolveLocalAddresses,
  sourceAddressesFor,
  sourceAddressFor,
} from './multihoming.ts';
import { Security } from './security.ts';

interface Target {
  readonly port: number;
  readonly servername: string;
  readonly configuration: Configuration;
  readonly security: Security;
  /** Set if we are multihomed. */
  readonly localAddresses: readonly string[] | undefined;
}

/** Tries the host's addresses in turn, each with an equal share of the time that is left. */
export async function connectDtlsSctp(options: ConnectOptions): Promise<Peer> {
  checkOptions(options, CONNECT_RULES, ['host', 'port']);
  const hosts = [options.host].flat();
  const { host, port, signal, servername = withoutBrackets(hosts[0]) } = options;
  const configuration = new Configuration(options, CONNECT_RULES);
  const security = new Security(options);
  const timeout = configuration.settings.connectTimeout;
  const deadline = currentTime() + timeout;

  const explain = (): Error =>
    new SealaneError('ERR_HOST_NOT_FOUND', `resolving ${JSON.stringify(host)} took too long`);
  const { addresses, localAddresses } = await withDeadline(
    { timeout, signal, explain },
    (controller) => abortable(resolveEnds(options), controller.signal),
  );
  const target = { port, servername, configuration, security, localAddresses };

  let failure: SealaneError | undefined;
  for (const [index, address] of addresses.entries()) {
    const share = (deadline - currentTime()) / (addresses.length - index);
    try {
      return await connectTo(address, target, share, signal);
    } catch (error) {
      if (signal?.aborted || !isWorthAnotherAddress(error)) throw error;
      // Silence says more than a refusal, which may only mean that the family is not served.
      if (failure?.code !== 'ERR_CONNECT_TIMEOUT') failure = error;
    }
  }
  throw failure;
}

async function resolveEnds({
  host,
  port,
  localAddresses: given,
}: ConnectOptions): Promise<{ addresses: string[]; localAddresses?: string[] }> {
  const addresses = await resolveHosts([host].flat());
  if (given) return { addresses, localAddresses: await resolveLocalAddresses(given) };
  if (typeof host === 'string') return { addresses };
  return { addresses, localAddresses: await sourceAddressesFor(addresses, port) };
}

async function openSocket(
  address: string,
  { port, localAddresses, configuration }: Target,
): Promise<{ socket: DatagramSocket; route: Route }> {
  const { sockets } = configuration.carrier;
  if (!localAddresses) {
    const socket = await sockets.connect(address, port);
    return { socket, route: socket.routeTo(address, port) as Route };
  }
  const source = await sourceAddressFor(address, port);
  if (!source || !localAddresses.some((local) => isIPv6(local) === isIPv6(address))) {
    const message = `no local address leads to ${address}: check the routes, and localAddresses`;
    throw new SealaneError('ERR_UNREACHABLE', message);
  }
  const socket = await sockets.bindAll(localAddresses, 0);
  return { socket, route: socket.routeTo(address, port, source) as Route };
}

function isWorthAnotherAddress(error: unknown): error is SealaneError {
  return (
    error instanceof SealaneError && ['ERR_UNREACHABLE', 'ERR_CONNECT_TIMEOUT'].includes(error.code)
  );
}

async function connectTo(
  address: string,
  target: Target,
  timeout: number,
  signal: AbortSignal | undefined,
): Promise<Peer> {
  const { port, servername, configuration, security } = target;
  const where = formatAddress(address, port);
  let hasAnswered = (): boolean => false;
  const explain = (): Error => timeoutError(where, configuration.carrier, hasAnswered());

  return withDeadline({ timeout, signal, explain }, async (controller) => {
    const { socket, route } = await openSocket(address, target);
    const { endpoint, session } = await handOver(socket, () => beginSession(socket, route, target));
    hasAnswered = () => session.stats().sctp.packetsReceived > 0;

    const driver = new Driver<Transport>(endpoint, configuration.tapped(socket), {
      onUnreachable: () => {
        if (!hasAnswered()) controller.abort(unreachableError(where));
      },
    });
    const observer = new ClientConnection(socket);
    const options = { configuration, security, servername };
    const peer = new RuntimePeer(session, driver, configuration.settings, observer, options);
    return observer.established(peer, controller.signal);
  });
}

function beginSession(
  socket: DatagramSocket,
  route: Route,
  { port, servername, configuration, security, localAddresses }: Target,
): { endpoint: DtlsSctpEndpoint; session: DtlsSctpSession } {
  const { carrier } = configuration;
  const endpoint = new DtlsSctpEndpoint({
    ...configuration.endpointOptions(security, carrier.clientPort(socket.port), localAddresses),
    // The caller's deadline comes first, and has more to say.
    handshakeTimeout: MAX_TIMER_DELAY,
    listen: false,
  });
  // RFC 6066 §3: an IP address is no server name.
  const serverName = canonicalAddress(servername) ? undefined : servername;
  const session = endpoint.connect(route, carrier.listenerPort(port), currentTime(), serverName);
  return { endpoint, session };
}

function unreachableError(where: string): SealaneError {
  const message = `nothing listens on UDP ${where}: check the port, and that the server is running`;
  return new SealaneError('ERR_UNREACHABLE', message);
}

function timeoutError(where: string, carrier: Carrier, hasAnswered: boolean): SealaneError {
  const message = hasAnswered
    ? `${where} answered, but the handshake did not finish in time: raise connectTimeout`
    : `no answer from ${where}: ${carrier.adviceOnSilence}`;
  return new SealaneError('ERR_CONNECT_TIMEOUT', message);
}
