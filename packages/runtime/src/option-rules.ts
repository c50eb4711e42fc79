import type { ChannelOptions, DeliveryOptions, SendOptions } from './api/channel.ts';
import type { Timers } from './api/network.ts';
import type {
  Abortable,
  CommonOptions,
  ConnectOptions,
  DtlsSctpOptions,
  GatewayConnectOptions,
  ListenerOptions,
  ListenOptions,
  SecurityOptions,
  WebRtcListenOptions,
  WebRtcOptions,
} from './api/options.ts';
import type { MessageSendOptions } from './api/peer.ts';
import { MAX_TIMER_DELAY } from './clock.ts';
import * as is from './validation.ts';

const GIBIBYTE = 2 ** 30;
const remotePort = is.integer(1, is.MAX_UINT16);
const localPort = is.integer(0, is.MAX_UINT16);
const uint32 = is.integer(0, is.MAX_UINT32);
const duration = is.integer(1, MAX_TIMER_DELAY);
const windowSize = is.integer(32 * 1024, GIBIBYTE);
const peerCount = is.integer(1, 2 ** 24);
const names = is.listOf(is.name);
const hosts = is.rule(
  'a non-empty string, or an array of them',
  (value) => !is.name(value) || !names(value),
);

const ABORTABLE_RULES: is.Rules<Abortable> = { signal: is.signal };

export const SECURITY_RULES: is.Rules<SecurityOptions> = {
  cert: is.checkedLater,
  key: is.checkedLater,
  passphrase: is.string,
  ca: is.checkedLater,
  crl: is.checkedLater,
  requireCrl: is.boolean,
  pins: is.rule('an array of strings', (pins) => Array.isArray(pins) && !pins.some(is.string)),
  verify: is.callback,
};

export const SEND_RULES: is.Rules<SendOptions> = { ...ABORTABLE_RULES, context: is.anything };

export const TIMER_RULES: is.Rules<Timers> = {
  initialRto: duration,
  minRto: duration,
  maxRto: duration,
  heartbeatInterval: (value) => (value === Number.POSITIVE_INFINITY ? undefined : duration(value)),
  delayedAck: is.integer(0, 500),
  maxInitRetransmissions: uint32,
  maxRetransmissions: uint32,
  maxPathRetransmissions: uint32,
};

const LISTENER_RULES: is.Rules<ListenerOptions> = {
  maxPeers: peerCount,
  maxPendingPeers: peerCount,
  maxPeersPerAddress: peerCount,
  receiveWindowBudget: is.integer(0, Number.MAX_SAFE_INTEGER),
  reassemblyBudget: is.integer(1, Number.MAX_SAFE_INTEGER),
};

const COMMON_RULES: is.Rules<CommonOptions> = {
  maxMessageSize: is.integer(1, GIBIBYTE),
  receiveWindow: windowSize,
  maxReceiveWindow: windowSize,
  scheduler: is.oneOf('weighted-fair', 'priority', 'round-robin'),
  congestionControl: is.oneOf('cubic', 'reno'),
  maxPathMtu: is.integer(1280, 9216),
  timers: is.checkedLater,
  maxChannels: is.integer(1, is.MAX_UINT16),
  connectTimeout: duration,
  dtlsVersions: is.listOf(is.oneOf('1.3', '1.2')),
  keyLog: is.callback,
  onWarning: is.callback,
  onEvent: is.callback,
  onPacket: is.callback,
};

const DTLS_SCTP_RULES: is.Rules<DtlsSctpOptions> = {
  ...SECURITY_RULES,
  ...COMMON_RULES,
  transport: is.oneOf('udp', 'raw'),
  rfc6083: is.oneOf('never', 'allow', 'only'),
  rfc6083LabelBug: is.boolean,
  rfc6083AllowPlaintext: is.boolean,
  sctpPort: remotePort,
  channels: is.boolean,
  allowHalfOpen: is.boolean,
  streams: is.integer(1, is.MAX_UINT16),
  interleaving: is.boolean,
  rekeyBytes: is.integer(1, Number.MAX_SAFE_INTEGER),
  rekeyInterval: is.integer(1, Number.MAX_SAFE_INTEGER),
  adaptationIndication: uint32,
  controlPpid: uint32,
};

export const LISTEN_RULES: is.Rules<ListenOptions> = {
  ...DTLS_SCTP_RULES,
  ...LISTENER_RULES,
  port: localPort,
  host: hosts,
  rfc6083AllowAnonymous: is.boolean,
};

export const CONNECT_RULES: is.Rules<ConnectOptions> = {
  ...DTLS_SCTP_RULES,
  ...ABORTABLE_RULES,
  host: hosts,
  localAddresses: names,
  port: remotePort,
  servername: is.name,
};

const WEBRTC_RULES: is.Rules<WebRtcOptions> = { ...COMMON_RULES, zeroChecksum: is.boolean };

export const GATEWAY_CONNECT_RULES: is.Rules<GatewayConnectOptions> = {
  ...WEBRTC_RULES,
  ...ABORTABLE_RULES,
  headers: is.rule('an object of valid header names and values', areHeaders),
};

export const WEBRTC_LISTEN_RULES: is.Rules<WebRtcListenOptions> = {
  ...WEBRTC_RULES,
  ...LISTENER_RULES,
  port: localPort,
  host: is.name,
  announce: names,
  dtlsRole: is.oneOf('client', 'server'),
};

const DELIVERY_RULES: is.Rules<DeliveryOptions> = {
  ordered: is.boolean,
  maxRetransmits: uint32,
  maxPacketLifeTime: uint32,
};

export const CHANNEL_RULES: is.Rules<ChannelOptions> = {
  ...DELIVERY_RULES,
  protocol: is.checkedLater,
  priority: is.checkedLater,
  negotiatedId: is.checkedLater,
};

export const MESSAGE_RULES: is.Rules<MessageSendOptions> = {
  ...DELIVERY_RULES,
  ...SEND_RULES,
  priority: is.integer(1, is.MAX_UINT16),
  stream: is.integer(0, is.MAX_UINT16 - 1),
  ppid: uint32,
};

export function signalOf(
  options: Abortable | undefined,
  rules = ABORTABLE_RULES,
): AbortSignal | undefined {
  if (options === undefined) return undefined;
  if (options instanceof AbortSignal) throw is.invalidArgument('options', '{ signal }', options);
  is.checkOptions(options, rules);
  return options.signal;
}

function areHeaders(headers: unknown): boolean {
  try {
    new Headers(headers as Record<string, string>);
    return true;
  } catch {
    return false;
  }
}
