import { isChannelPpid } from '@sealane/channels';
import type { DtlsSctpOptions as EndpointOptions } from '@sealane/dtls-sctp';
import type { DtlsSctpOptions } from '../api/options.ts';
import { type DatagramSocket, SAFE_PATH_MTU } from '../net/socket.ts';
import { TappedSocket } from '../net/tapped-socket.ts';
import { platform } from '../platform.ts';
import { Settings } from '../settings.ts';
import { invalidArgument, MAX_UINT16 } from '../validation.ts';
import { type Carrier, carrierOf } from './carrier.ts';
import type { Security } from './security.ts';

/** A jumbo frame. */
const DEFAULT_MAX_PATH_MTU = 9000;

/** The options that `listen` and `connect` share, with their defaults. */
export class Configuration {
  readonly settings: Settings;
  readonly carrier: Carrier;
  readonly hasChannels: boolean;
  readonly allowHalfOpen: boolean;
  readonly #options: DtlsSctpOptions;

  constructor(options: DtlsSctpOptions, defaultTimeout: number) {
    this.settings = new Settings(options, defaultTimeout);
    this.carrier = carrierOf(options);
    this.hasChannels = options.channels ?? true;
    this.allowHalfOpen = options.allowHalfOpen ?? false;
    this.#options = { ...options };
    const { controlPpid } = options;
    if (this.hasChannels && controlPpid !== undefined && isChannelPpid(controlPpid)) {
      throw invalidArgument('controlPpid', 'outside 50 to 57, which channels use', controlPpid);
    }
  }

  tapped(socket: DatagramSocket): DatagramSocket {
    const tap = this.settings.tap(this.carrier.name, socket.port);
    return tap ? new TappedSocket(socket, tap) : socket;
  }

  /** `localAddresses` turns multihoming on. */
  endpointOptions(
    { credentials }: Security,
    localPort: number,
    localAddresses: readonly string[] | undefined,
  ): EndpointOptions {
    const { adaptationIndication, controlPpid, rekeyBytes, rekeyInterval, streams } = this.#options;
    const maxPathMtu = this.settings.maxPathMtu(DEFAULT_MAX_PATH_MTU);
    const { lowerLayer, headerLength } = this.carrier;
    return {
      crypto: platform.crypto,
      credentials,
      lowerLayer,
      localPort,
      maxPacketSize: SAFE_PATH_MTU - headerLength,
      sctp: {
        ...this.settings.sctp,
        streams,
        interleaving: this.#options.interleaving,
        maxStreams: MAX_UINT16,
        localAddresses,
        maxProbedPacketSize: maxPathMtu && maxPathMtu - headerLength,
      },
      dtls: this.settings.dtls,
      rekey: { bytes: rekeyBytes, interval: rekeyInterval },
      handshakeTimeout: this.settings.connectTimeout,
      allowHalfOpen: this.allowHalfOpen,
      adaptationIndication,
      controlPpid,
    };
  }
}
