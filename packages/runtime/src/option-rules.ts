// Each option's range and default. Its type and its meaning are in api/, which is published.
import { DEFAULT_TIMERS } from '@sealane/sctp';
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

const { MEBIBYTE } = is;
const GIBIBYTE = 1024 * MEBIBYTE;
const remotePort = is.integer(1, is.MAX_UINT16);
const localPort = is.integer(0, is.MAX_UINT16);
const uint32 = is.integer(0, is.MAX_UINT32);
const duration = is.time(1, MAX_TIMER_DELAY);
const windowSize = is.size(32 * 1024, GIBIBYTE);
const peerCount = is.integer(1, 2 ** 24);
const on = { ...is.boolean, default: true };
const off = { ...is.boolean, default: false };
const names = is.listOf(is.name);
const hosts = is.rule(
  'a non-empty string, or an array of them',
  (value) => is.name.test(value) || names.test(value),
);

const ABORTABLE_RULES = { signal: is.signal } satisfies is.Rules<Abortable>;

export const SECURITY_RULES = {
  cert: is.checkedLater,
  key: is.checkedLater,
  passphrase: is.string,
  ca: is.checkedLater,
  crl: is.checkedLater,
  requireCrl: off,
  pins: is.rule('an array of strings', (pins) => Array.isArray(pins) && pins.every(is.string.test)),
  verify: is.callback,
} satisfies is.Rules<SecurityOptions>;

export const SEND_RULES = {
  ...ABORTABLE_RULES,
  context: is.anything,
} satisfies is.Rules<SendOptions>;

/** SCTP fills these defaults in itself. */
export const TIMER_RULES = {
  initialRto: { ...duration, default: DEFAULT_TIMERS.initialRto },
  minRto: { ...duration, default: DEFAULT_TIMERS.minRto },
  maxRto: { ...duration, default: DEFAULT_TIMERS.maxRto },
  heartbeatInterval: {
    ...duration,
    test: (value) => value === Infinity || duration.test(value),
    default: DEFAULT_TIMERS.heartbeatInterval,
  },
  delayedAck: { ...is.time(0, 500), default: DEFAULT_TIMERS.delayedAck },
  maxInitRetransmissions: { ...uint32, default: DEFAULT_TIMERS.maxInitRetransmissions },
  maxRetransmissions: { ...uint32, default: DEFAULT_TIMERS.maxRetransmissions },
  maxPathRetransmissions: { ...uint32, default: DEFAULT_TIMERS.maxPathRetransmissions },
} satisfies is.Rules<Timers>;

export const COMMON_RULES = {
  maxMessageSize: { ...is.size(1, GIBIBYTE), default: 16 * MEBIBYTE },
  receiveWindow: { ...windowSize, default: MEBIBYTE },
  maxReceiveWindow: { ...windowSize, default: 16 * MEBIBYTE },
  scheduler: { ...is.oneOf('weighted-fair', 'priority', 'round-robin'), default: 'weighted-fair' },
  congestionControl: { ...is.oneOf('cubic', 'reno'), default: 'cubic' },
  // A jumbo frame.
  maxPathMtu: { ...is.integer(1280, 9216), default: 9000 },
  maxChannels: { ...is.integer(1, is.MAX_UINT16), default: 16_384 },
  connectTimeout: { ...duration, default: 10_000 },
  dtlsVersions: is.listOf(is.oneOf('1.3', '1.2')),
  timers: { ...is.checkedLater, rules: TIMER_RULES },
  keyLog: is.callback,
  onWarning: is.callback,
  onEvent: is.callback,
  onPacket: is.callback,
} satisfies is.Rules<CommonOptions>;

export const LISTENER_RULES = {
  maxPeers: { ...peerCount, default: 16_384 },
  maxPendingPeers: { ...peerCount, default: 1024 },
  maxPeersPerAddress: peerCount,
  receiveWindowBudget: { ...is.size(0), default: 256 * MEBIBYTE },
  reassemblyBudget: { ...is.size(1), default: 512 * MEBIBYTE },
  connectTimeout: { ...duration, default: 30_000 },
} satisfies is.Rules<ListenerOptions & Pick<CommonOptions, 'connectTimeout'>>;

export const DTLS_SCTP_RULES = {
  ...SECURITY_RULES,
  transport: { ...is.oneOf('udp', 'raw'), default: 'udp' },
  rfc6083: { ...is.oneOf('never', 'allow', 'only'), default: 'never' },
  rfc6083LabelBug: off,
  rfc6083AllowPlaintext: off,
  sctpPort: { ...remotePort, default: 5000 },
  channels: on,
  allowHalfOpen: off,
  streams: { ...is.integer(1, is.MAX_UINT16), default: is.MAX_UINT16 },
  interleaving: on,
  rekeyBytes: { ...is.size(), default: 100e9 },
  rekeyInterval: { ...is.time(), default: 3_600_000 },
  adaptationIndication: { ...uint32, default: 2 },
  controlPpid: { ...uint32, default: 0x44544c53 },
  ...COMMON_RULES,
} satisfies is.Rules<DtlsSctpOptions>;

export const LISTEN_RULES = {
  ...DTLS_SCTP_RULES,
  ...LISTENER_RULES,
  port: localPort,
  host: hosts,
  rfc6083AllowAnonymous: off,
} satisfies is.Rules<ListenOptions>;

export const CONNECT_RULES = {
  ...DTLS_SCTP_RULES,
  ...ABORTABLE_RULES,
  host: hosts,
  localAddresses: names,
  port: remotePort,
  servername: is.name,
} satisfies is.Rules<ConnectOptions>;

export const WEBRTC_RULES = {
  zeroChecksum: on,
  ...COMMON_RULES,
  // Other stacks may have no room for a jumbo record, and SDP cannot say so.
  maxPathMtu: { ...COMMON_RULES.maxPathMtu, default: 1500 },
} satisfies is.Rules<WebRtcOptions>;

export const GATEWAY_CONNECT_RULES = {
  ...WEBRTC_RULES,
  ...ABORTABLE_RULES,
  headers: is.rule('an object of valid header names and values', areHeaders),
} satisfies is.Rules<GatewayConnectOptions>;

export const WEBRTC_LISTEN_RULES = {
  port: { ...localPort, default: 0 },
  host: is.name,
  announce: names,
  dtlsRole: { ...is.oneOf('client', 'server'), default: 'client' },
  ...WEBRTC_RULES,
  ...LISTENER_RULES,
} satisfies is.Rules<WebRtcListenOptions>;

const DELIVERY_RULES = {
  ordered: is.boolean,
  maxRetransmits: uint32,
  maxPacketLifeTime: is.time(0, is.MAX_UINT32),
} satisfies is.Rules<DeliveryOptions>;

export const CHANNEL_RULES = {
  ...DELIVERY_RULES,
  protocol: is.checkedLater,
  priority: is.integer(0, is.MAX_UINT16),
  negotiatedId: is.checkedLater,
} satisfies is.Rules<ChannelOptions>;

export const MESSAGE_RULES = {
  ...DELIVERY_RULES,
  ...SEND_RULES,
  priority: is.integer(1, is.MAX_UINT16),
  stream: is.integer(0, is.MAX_UINT16 - 1),
  ppid: uint32,
} satisfies is.Rules<MessageSendOptions>;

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
