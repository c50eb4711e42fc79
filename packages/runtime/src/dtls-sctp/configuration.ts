import { isChannelPpid } from '@sealane/channels';
import type { DtlsSctpOptions as EndpointOptions } from '@sealane/dtls-sctp';
import type { DtlsSctpOptions } from '../api/options.ts';
import { IP_AND_UDP_HEADERS, SAFE_PATH_MTU } from '../net/socket.ts';
import { platform } from '../platform.ts';
import { Settings } from '../settings.ts';
import { invalidArgument, MAX_UINT16 } from '../validation.ts';
import type { Security } from './security.ts';

/** A jumbo frame. */
const DEFAULT_MAX_PATH_MTU = 9000;

/** The options that `listen` and `connect` share, with their defaults. */
export class Configuration {
  readonly settings: Settings;
  readonly sctpPort: number;
  readonly hasChannels: boolean;
  readonly allowHalfOpen: boolean;
  readonly #options: DtlsSctpOptions;

  constructor(options: DtlsSctpOptions, defaultTimeout: number) {
    this.settings = new Settings(options, defaultTimeout);
    this.sctpPort = options.sctpPort ?? 5000;
    this.hasChannels = options.channels ?? true;
    this.allowHalfOpen = options.allowHalfOpen ?? false;
    this.#options = { ...options };
    const { controlPpid } = options;
    if (this.hasChannels && controlPpid !== undefined && isChannelPpid(controlPpid)) {
      throw invalidArgument('controlPpid', 'outside 50 to 57, which channels use', controlPpid);
    }
  }

  /** `localAddresses` turns multihoming on. */
  endpointOptions(
    { credentials }: Security,
    localPort: number,
    localAddresses: readonly string[] | undefined,
  ): EndpointOptions {
    const { adaptationIndication, controlPpid, rekeyBytes, rekeyInterval, streams } = this.#options;
    const maxPathMtu = this.settings.maxPathMtu(DEFAULT_MAX_PATH_MTU);
    return {
      crypto: platform.crypto,
      credentials,
      lowerLayer: 'udp',
      localPort,
      maxPacketSize: SAFE_PATH_MTU - IP_AND_UDP_HEADERS,
      sctp: {
        ...this.settings.sctp,
        streams,
        maxStreams: MAX_UINT16,
        localAddresses,
        maxProbedPacketSize: maxPathMtu && maxPathMtu - IP_AND_UDP_HEADERS,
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
