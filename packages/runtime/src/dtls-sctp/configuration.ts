import type { DtlsSctpOptions as EndpointOptions } from '@sealane/dtls-sctp';
import { isChannelPpid } from '@sealane/session';
import { SealaneError } from '@sealane/wire';
import type { DtlsSctpOptions, ListenOptions } from '../api/options.ts';
import { type DatagramSocket, SAFE_PATH_MTU } from '../net/socket.ts';
import { TappedSocket } from '../net/tapped-socket.ts';
import type { DTLS_SCTP_RULES } from '../option-rules.ts';
import { platform } from '../platform.ts';
import { Settings } from '../settings.ts';
import { invalidArgument, MAX_UINT16, withDefaults } from '../validation.ts';
import { type Carrier, carrierOf } from './carrier.ts';
import type { Security } from './security.ts';

/** The options that `listen` and `connect` share, with their defaults. */
export class Configuration {
  readonly settings: Settings;
  readonly carrier: Carrier;
  readonly hasChannels: boolean;
  readonly allowHalfOpen: boolean;
  readonly #rfc6083: EndpointOptions['rfc6083'];
  readonly #options: DtlsSctpOptions;

  constructor(options: DtlsSctpOptions, rules: typeof DTLS_SCTP_RULES) {
    this.settings = new Settings(options, rules);
    this.carrier = carrierOf(options);
    const all = withDefaults(options, rules);
    this.hasChannels = all.channels;
    this.allowHalfOpen = all.allowHalfOpen;
    this.#rfc6083 = rfc6083Of(all);
    this.#options = all;
    const { controlPpid } = all;
    if (this.hasChannels && isChannelPpid(controlPpid)) {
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
    const { maxPathMtu } = this.settings;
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
      rfc6083: this.#rfc6083,
      rekey: { bytes: rekeyBytes, interval: rekeyInterval },
      handshakeTimeout: this.settings.connectTimeout,
      allowHalfOpen: this.allowHalfOpen,
      adaptationIndication,
      controlPpid,
    };
  }
}

function rfc6083Of(options: Partial<ListenOptions>): EndpointOptions['rfc6083'] {
  const { rfc6083: policy } = options;
  if (policy === 'allow' || policy === 'only') {
    return {
      policy,
      labelBug: options.rfc6083LabelBug,
      allowPlaintext: options.rfc6083AllowPlaintext,
      allowAnonymous: options.rfc6083AllowAnonymous,
    };
  }
  const details = ['rfc6083LabelBug', 'rfc6083AllowPlaintext', 'rfc6083AllowAnonymous'] as const;
  const idle = details.find((name) => options[name]);
  if (!idle) return undefined;
  const message = `${idle} has no effect without RFC 6083: set rfc6083 to 'allow' or 'only'`;
  throw new SealaneError('ERR_INVALID_ARGUMENT', message);
}
