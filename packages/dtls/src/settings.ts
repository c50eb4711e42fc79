import type { CryptoProvider } from '@sealane/crypto';
import { copyBytes, SealaneError } from '@sealane/wire';
import { CIPHER_SUITES, type CipherSuite, GROUPS, type Group } from './algorithms.ts';
import { MAX_CONNECTION_ID_LENGTH } from './record/framing.ts';
import type { Credentials, DtlsOptions, DtlsRole, DtlsVersion, Rfc6083Profile } from './types.ts';

/** The options, checked and with their defaults. */
export interface Settings {
  readonly crypto: CryptoProvider;
  readonly role: DtlsRole;
  readonly credentials: Credentials;
  readonly overSctp: boolean;
  readonly rfc6083: Rfc6083Profile | undefined;
  /** Newest first, and only those left with a cipher suite and a group. */
  readonly versions: readonly DtlsVersion[];
  readonly cipherSuites: readonly CipherSuite[];
  readonly groups: readonly Group[];
  readonly expectsDtls13: boolean;
  readonly serverName: string | undefined;
  readonly alpn: readonly string[];
  readonly srtpProfiles: readonly number[];
  readonly connectionId: Uint8Array | undefined;
  /** Infinite over SCTP. */
  readonly maxDatagramSize: number;
  readonly verifyAddress: boolean;
  readonly recordLimit: number;
  readonly forgeryLimit: number;
  readonly keyLog: ((line: string) => void) | undefined;
}

/** Holds the longest headers and a tag, with some bytes to spare, but no Connection ID. */
export const MIN_DATAGRAM_SIZE = 64;
const MAX_DATAGRAM_SIZE = 65_507;
const DEFAULT_DATAGRAM_SIZE = 1200;
/** Sequence numbers have 48 bits, and the last few are kept for alerts and ACKs. */
const RECORD_LIMIT = 2 ** 48 - 2 ** 32;
/** RFC 9147 §4.5.3. */
const FORGERY_LIMIT = 2 ** 36;
const ALL_VERSIONS: readonly DtlsVersion[] = ['1.3', '1.2'];

export function resolveSettings(options: DtlsOptions): Settings {
  const { crypto, role, credentials, rfc6083, keyLimits, alpn = [] } = options;
  const { maxDatagramSize = DEFAULT_DATAGRAM_SIZE } = options;
  const overSctp = options.carrier === 'sctp';
  const connectionId = rfc6083 ? undefined : options.connectionId;

  check(credentials.chain.length > 0, 'credentials.chain needs a certificate');
  check(
    Number.isInteger(maxDatagramSize) &&
      maxDatagramSize >= MIN_DATAGRAM_SIZE &&
      maxDatagramSize <= MAX_DATAGRAM_SIZE,
    `maxDatagramSize must be from ${MIN_DATAGRAM_SIZE} to ${MAX_DATAGRAM_SIZE}`,
  );
  const connectionIdLength = connectionId?.length ?? 0;
  check(overSctp || !rfc6083, 'rfc6083 needs SCTP as its carrier');
  check(!overSctp || rfc6083 || connectionIdLength > 0, 'a connectionId is required over SCTP');
  check(
    connectionIdLength <= MAX_CONNECTION_ID_LENGTH,
    `connectionId can have ${MAX_CONNECTION_ID_LENGTH} bytes at most`,
  );
  check(
    alpn.every((protocol) => /^[\x20-\x7e]{1,255}$/.test(protocol)),
    'each alpn name must be 1 to 255 ASCII characters',
  );
  const recordLimit = Math.min(keyLimits?.records ?? RECORD_LIMIT, RECORD_LIMIT);
  const forgeryLimit = Math.min(keyLimits?.forgeries ?? FORGERY_LIMIT, FORGERY_LIMIT);
  check(recordLimit >= 1 && forgeryLimit >= 1, 'keyLimits must be at least 1');

  return {
    crypto,
    role,
    credentials,
    overSctp,
    rfc6083,
    ...resolveAlgorithms(options),
    expectsDtls13: options.expectsDtls13 ?? false,
    serverName: resolveServerName(options.serverName),
    alpn,
    srtpProfiles: options.srtpProfiles ?? [],
    connectionId: connectionId && copyBytes(connectionId),
    maxDatagramSize: overSctp ? Number.POSITIVE_INFINITY : maxDatagramSize,
    verifyAddress: role === 'server' && !overSctp && (options.verifyAddress ?? true),
    recordLimit,
    forgeryLimit,
    keyLog: options.keyLog,
  };
}

export function isHostName(name: string): boolean {
  return /^[\x21-\x7e]{1,255}$/.test(name);
}

function resolveAlgorithms(
  options: DtlsOptions,
): Pick<Settings, 'versions' | 'cipherSuites' | 'groups'> {
  const wanted: readonly DtlsVersion[] = options.rfc6083
    ? ['1.2']
    : (options.versions ?? ALL_VERSIONS);
  check(
    wanted.every((version) => ALL_VERSIONS.includes(version)),
    `versions can hold ${ALL_VERSIONS.join(' and ')}`,
  );
  const groups = pick(GROUPS, options.groups, 'groups');
  const suites = pick(CIPHER_SUITES, options.cipherSuites, 'cipherSuites').filter(
    ({ keyTypes }) => options.role === 'client' || keyTypes.includes(options.credentials.key.type),
  );
  const versions = ALL_VERSIONS.filter(
    (version) =>
      wanted.includes(version) &&
      suites.some((suite) => suite.version === version) &&
      groups.some((group) => group.versions.includes(version)),
  );
  check(
    versions.length > 0,
    'no version is left with a group and a cipher suite that fits the key',
  );
  // The connection keeps these, and a copy sheds the spare room that `filter` leaves.
  return {
    versions: [...versions],
    cipherSuites: [...suites.filter((suite) => versions.includes(suite.version))],
    groups: [...groups.filter((group) => group.versions.includes(versions[0]))],
  };
}

function pick<Entry extends { readonly name: string }>(
  table: readonly Entry[],
  names: readonly string[] | undefined,
  option: string,
): readonly Entry[] {
  if (!names) return table;
  return [...new Set(names)].map((name) => {
    const entry = table.find((candidate) => candidate.name === name);
    check(entry, `${option} has "${name}": choose from ${table.map((e) => e.name).join(', ')}`);
    return entry;
  });
}

/** RFC 6066 §3: ASCII, no trailing dot, and never an IP address. */
function resolveServerName(name: string | undefined): string | undefined {
  if (name === undefined || /^[\d.]+$|:/.test(name)) return undefined;
  const hostName = name.replace(/\.$/, '');
  check(isHostName(hostName), 'serverName must be a host name in ASCII (Punycode)');
  return hostName;
}

function check(condition: unknown, advice: string): asserts condition {
  if (!condition) throw new SealaneError('ERR_INVALID_ARGUMENT', `bad DTLS options: ${advice}`);
}
