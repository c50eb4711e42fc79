import { isChannelPpid } from '@sealane/channels';
import type { DtlsSctpOptions as EndpointOptions } from '@sealane/dtls-sctp';
import type { DtlsSctpOptions } from '../api/options.ts';
import { MAX_DATAGRAM_SIZE } from '../net/socket.ts';
import { platform } from '../platform.ts';
import { Settings } from '../settings.ts';
import { invalidArgument } from '../validation.ts';
import type { Security } from './security.ts';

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

  endpointOptions({ credentials }: Security, localPort: number): EndpointOptions {
    const { adaptationIndication, controlPpid, rekeyBytes, rekeyInterval } = this.#options;
    return {
      crypto: platform.crypto,
      credentials,
      lowerLayer: 'udp',
      localPort,
      maxPacketSize: MAX_DATAGRAM_SIZE,
      sctp: { receiveWindow: this.settings.receiveWindow, crc32c: platform.crc32c },
      dtls: this.settings.dtls,
      rekey: { bytes: rekeyBytes, interval: rekeyInterval },
      handshakeTimeout: this.settings.connectTimeout,
      allowHalfOpen: this.allowHalfOpen,
      adaptationIndication,
      controlPpid,
    };
  }
}
