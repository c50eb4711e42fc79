import { crc32c } from '@sealane/checksum';
import type { CryptoProvider } from '@sealane/crypto';
import { checkInteger, invalidArgument } from '@sealane/wire';
import { type AuthenticationPolicy, resolvePolicy } from './auth/policy.ts';
import { canonicalAddress } from './packet/address.ts';
import { ASCONF_CHUNK_TYPES } from './packet/asconf.ts';
import { isUsableAddress, MAX_ADDRESSES } from './path/address-book.ts';
import { CONGESTION_CONTROLS } from './path/throttle.ts';
import { checkScheduler } from './send/scheduler.ts';
import type {
  AuthenticationOptions,
  CongestionControlName,
  SchedulerName,
  SctpOptions,
  SctpTimers,
  WindowGrowthOptions,
} from './types.ts';

/** RFC 9260 §3.3.2. */
export const MIN_RECEIVE_WINDOW = 1500;
export const MAX_UINT16 = 0xffff;
export const MAX_UINT32 = 0xffff_ffff;

/** What an INIT ACK needs, with its cookie. */
const MIN_PACKET_SIZE = 256;
const MIN_PACKET_SIZE_WITH_LISTS = 1024;

/**
 * RFC 9260 §16, but for two. Its RTO.Min of 1 s and RTO.Max of 60 s would freeze a chat for a second
 * at each lost packet, and take six minutes to notice a dead peer.
 */
export const DEFAULT_TIMERS: SctpTimers = {
  initialRto: 1000,
  minRto: 400,
  maxRto: 10_000,
  heartbeatInterval: 30_000,
  delayedAck: 200,
  maxInitRetransmissions: 8,
  maxRetransmissions: 10,
  maxPathRetransmissions: 5,
  cookieLifetime: 60_000,
};

/** SctpOptions, checked and with the defaults filled in. */
export interface Settings {
  readonly crypto: CryptoProvider;
  readonly crc32c: typeof crc32c;
  readonly lowerLayer: SctpOptions['lowerLayer'];
  readonly zeroChecksum: boolean;
  readonly localPort: number;
  /** A multiple of four, so that padding always fits. */
  readonly maxPacketSize: number;
  /** Likewise. Equal to `maxPacketSize` if there is no discovery. */
  readonly maxProbedPacketSize: number;
  readonly localAddresses: readonly string[] | undefined;
  readonly addressReconfiguration: boolean;
  readonly congestionControl: CongestionControlName;
  readonly streams: number;
  readonly maxStreams: number;
  readonly scheduler: SchedulerName;
  readonly receiveWindow: number;
  readonly windowGrowth: WindowGrowthOptions | undefined;
  readonly partialDeliveryPoint: number;
  readonly interleaving: boolean;
  readonly adaptationIndication: number | undefined;
  readonly authentication: AuthenticationPolicy | undefined;
  readonly allowRestart: boolean;
  readonly admit: SctpOptions['admit'];
  readonly timers: SctpTimers;
  readonly initialTsn: number | undefined;
}

export function resolveSettings(options: SctpOptions): Settings {
  const { lowerLayer, authentication, localAddresses, congestionControl = 'cubic' } = options;
  if (options.zeroChecksum && lowerLayer !== 'dtls') {
    throw invalidArgument(`zero checksums are safe only over DTLS, not over ${lowerLayer}`);
  }
  if (localAddresses && lowerLayer === 'dtls') {
    throw invalidArgument('SCTP over DTLS has one path (RFC 8261 §6.1): leave out localAddresses');
  }
  if (!Object.hasOwn(CONGESTION_CONTROLS, congestionControl)) {
    throw invalidArgument(`congestionControl must be 'cubic' or 'reno', not ${congestionControl}`);
  }
  const minPacketSize =
    authentication || localAddresses ? MIN_PACKET_SIZE_WITH_LISTS : MIN_PACKET_SIZE;
  const optional = (name: NumberOption, least: number, most: number): number | undefined => {
    const value = options[name];
    return value === undefined ? undefined : checkInteger(name, value, least, most);
  };
  const maxPacketSize = checkInteger(
    'maxPacketSize',
    options.maxPacketSize,
    minPacketSize,
    MAX_UINT16,
  );
  const ceiling = optional('maxProbedPacketSize', maxPacketSize, MAX_UINT16) ?? maxPacketSize;
  const receiveWindow = optional('receiveWindow', MIN_RECEIVE_WINDOW, MAX_UINT32) ?? 1024 * 1024;
  const streams = optional('streams', 1, MAX_UINT16) ?? MAX_UINT16;
  return {
    crypto: options.crypto,
    crc32c: options.crc32c ?? crc32c,
    lowerLayer,
    zeroChecksum: options.zeroChecksum ?? lowerLayer === 'dtls',
    localPort: checkInteger('localPort', options.localPort, 1, MAX_UINT16),
    maxPacketSize: maxPacketSize & ~3,
    maxProbedPacketSize: ceiling & ~3,
    localAddresses: localAddresses && resolveAddresses(localAddresses),
    addressReconfiguration: !!(localAddresses && authentication),
    congestionControl,
    streams,
    maxStreams: optional('maxStreams', streams, MAX_UINT16) ?? streams,
    scheduler: checkScheduler(options.scheduler ?? 'weighted-fair'),
    windowGrowth: checkWindowGrowth(options.windowGrowth, receiveWindow),
    receiveWindow,
    partialDeliveryPoint: optional('partialDeliveryPoint', 0, MAX_UINT32) ?? 64 * 1024,
    interleaving: options.interleaving ?? true,
    adaptationIndication: optional('adaptationIndication', 0, MAX_UINT32),
    authentication:
      authentication &&
      resolvePolicy(localAddresses ? coveringAsconf(authentication) : authentication),
    allowRestart: options.allowRestart ?? true,
    admit: options.admit,
    timers: options.timers ? resolveTimers(options.timers) : DEFAULT_TIMERS,
    initialTsn: optional('initialTsn', 0, MAX_UINT32),
  };
}

type NumberOption =
  | 'streams'
  | 'maxStreams'
  | 'receiveWindow'
  | 'partialDeliveryPoint'
  | 'adaptationIndication'
  | 'maxProbedPacketSize'
  | 'initialTsn';

/** Returns its canonical form. */
export function checkAddress(host: string): string {
  const address = canonicalAddress(host);
  if (address !== undefined && isUsableAddress(address)) return address;
  throw invalidArgument(`"${host}" is not a unicast IP address that a peer could be told to use`);
}

function checkWindowGrowth(
  growth: WindowGrowthOptions | undefined,
  receiveWindow: number,
): WindowGrowthOptions | undefined {
  if (growth === undefined) return undefined;
  const available = growth?.budget?.available;
  if (typeof available !== 'number' || !(available >= 0)) {
    throw invalidArgument('windowGrowth.budget must be { available }, with 0 bytes or more');
  }
  checkInteger('windowGrowth.limit', growth.limit, receiveWindow, MAX_UINT32);
  return growth;
}

function resolveAddresses(hosts: readonly string[]): string[] {
  if (!Array.isArray(hosts) || hosts.length > MAX_ADDRESSES) {
    throw invalidArgument(`localAddresses must be a list of at most ${MAX_ADDRESSES} IP addresses`);
  }
  return [...new Set(hosts.map(checkAddress))];
}

/** RFC 5061 §4.1: its chunks count only when authenticated. */
function coveringAsconf(options: AuthenticationOptions): AuthenticationOptions {
  if (options.chunkTypes === 'all') return options;
  return { ...options, chunkTypes: [...options.chunkTypes, ...ASCONF_CHUNK_TYPES] };
}

function resolveTimers(given: Partial<SctpTimers>): SctpTimers {
  const timers = { ...DEFAULT_TIMERS };
  for (const name of Object.keys(timers) as (keyof SctpTimers)[]) {
    timers[name] = given[name] ?? timers[name];
    const least = name === 'delayedAck' || name.endsWith('Retransmissions') ? 0 : 1;
    if (!(timers[name] >= least)) {
      throw invalidArgument(`timers.${name} must be ${least} or more, not ${timers[name]}`);
    }
  }
  if (timers.delayedAck > 500) {
    throw invalidArgument('timers.delayedAck may not exceed 500 ms (RFC 9260 §6.2)');
  }
  return timers;
}
