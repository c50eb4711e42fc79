import { type Association, SctpEndpoint } from '@sealane/sctp';
import { type Route, SealaneError } from '@sealane/wire';
import type { ListenOptions } from '../api/options.ts';
import { withDeadline } from '../async/deadline.ts';
import { abortable } from '../async/promises.ts';
import { currentTime } from '../clock.ts';
import { Driver } from '../driver/driver.ts';
import { type Carrier, carrierOf } from '../dtls-sctp/carrier.ts';
import { formatAddress, resolveHost } from '../net/addresses.ts';
import { SAFE_PATH_MTU } from '../net/socket.ts';
import { COMMON_RULES } from '../option-rules.ts';
import { platform } from '../platform.ts';
import { Settings } from '../settings.ts';
import type { Entrance, Leg } from './leg.ts';
import { PlainLeg } from './plain-leg.ts';

export interface PlainOptions
  extends Pick<
    ListenOptions,
    'port' | 'transport' | 'sctpPort' | 'streams' | 'connectTimeout' | 'congestionControl'
  > {
  host: string;
}

/** SCTP without DTLS, to or from one address. */
export class PlainSctp {
  readonly #options: PlainOptions;
  readonly #carrier: Carrier;
  readonly #settings: Settings;

  constructor(options: PlainOptions) {
    this.#options = options;
    this.#carrier = carrierOf(options);
    this.#settings = new Settings(options, COMMON_RULES);
  }

  async listen(maxPeers: number, accept: (leg: Leg) => void): Promise<Entrance> {
    const socket = await this.#carrier.sockets.listen(this.#options.host, this.#options.port);
    const endpoint = this.#createEndpoint(this.#carrier.listenerPort(socket.port), maxPeers);
    const driver: Driver<Association> = new Driver(endpoint, socket, {
      onTransport: (association) => accept(new PlainLeg(association, driver)),
    });
    return socket;
  }

  /** Tries the host's addresses in turn. */
  async connect(signal: AbortSignal): Promise<Leg> {
    const addresses = await abortable(resolveHost(this.#options.host), signal);
    const timeout = this.#settings.connectTimeout / addresses.length;
    let firstFailure: unknown;
    for (const address of addresses) {
      const where = formatAddress(address, this.#options.port);
      const explain = (): Error =>
        new SealaneError(
          'ERR_CONNECT_TIMEOUT',
          `no answer from ${where}: ${this.#carrier.adviceOnSilence}`,
        );
      try {
        return await withDeadline({ timeout, signal, explain }, (controller) =>
          this.#connectTo(address, controller),
        );
      } catch (error) {
        firstFailure ??= error;
      }
    }
    throw firstFailure;
  }

  async #connectTo(address: string, controller: AbortController): Promise<Leg> {
    const { port } = this.#options;
    const carrier = this.#carrier;
    const socket = await carrier.sockets.connect(address, port);
    const endpoint = this.#createEndpoint(carrier.clientPort(socket.port));
    const route = socket.routeTo(address, port) as Route;
    const association = endpoint.connect(route, carrier.listenerPort(port), currentTime());
    const driver = new Driver<Association>(endpoint, socket, {
      onUnreachable: () => {
        const message = `nothing listens on UDP ${formatAddress(address, port)}`;
        controller.abort(new SealaneError('ERR_UNREACHABLE', message));
      },
    });
    const leg = new PlainLeg(association, driver);
    void leg.closed.then(() => socket.close());
    try {
      await abortable(leg.connected, controller.signal);
      return leg;
    } catch (error) {
      leg.abort('the tunnel gave up connecting');
      throw error;
    }
  }

  /** It listens if it is told how many peers to take. */
  #createEndpoint(localPort: number, maxPeers?: number): SctpEndpoint {
    return new SctpEndpoint({
      ...this.#settings.sctp,
      crypto: platform.crypto,
      lowerLayer: this.#carrier.lowerLayer,
      localPort,
      maxPacketSize: SAFE_PATH_MTU - this.#carrier.headerLength,
      streams: this.#options.streams,
      interleaving: false,
      listen: maxPeers !== undefined,
      maxAssociations: maxPeers,
    });
  }
}
