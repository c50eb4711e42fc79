import { lookup } from 'node:dns/promises';
import { isIP, isIPv6, SocketAddress } from 'node:net';
import { networkInterfaces } from 'node:os';
import { SealaneError } from '@sealane/wire';
import ipaddr from 'ipaddr.js';
import { messageOf, systemCodeOf } from '../errors.ts';

export const WILDCARDS: readonly string[] = ['0.0.0.0', '::'];

const LINK_LOCAL = /^fe[89ab][\da-f]:/;
/** The longest name of an interface. */
const MAX_ZONE_LENGTH = 15;

/** An IP address as the system spells it, with a zone only if link-local. Otherwise undefined. */
export function canonicalAddress(host: string): string | undefined {
  if (isIP(host) === 0) return undefined;
  if (!isIPv6(host)) return host;
  const [bare, zone = ''] = host.split('%');
  if (zone.length > MAX_ZONE_LENGTH) return undefined;
  const { address } = new SocketAddress({ address: bare, family: 'ipv6' });
  if (zone && LINK_LOCAL.test(address)) return `${address}%${zone}`;
  return /^::ffff:([\d.]+)$/.exec(address)?.[1] ?? address;
}

export function withoutBrackets(host: string): string {
  return /^\[(.*)\]$/.exec(host)?.[1] ?? host;
}

export function formatAddress(host: string, port: number): string {
  return isIPv6(host) ? `[${host}]:${port}` : `${host}:${port}`;
}

/** What one party controls: an IPv4 address, or a whole /64 of IPv6. */
export function networkOf(host: string): string {
  if (!isIPv6(host)) return host;
  const [address] = host.split('%');
  return `${ipaddr.IPv6.networkAddressFromCIDR(`${address}/64`)}/64`;
}

/** The addresses of a name or an IP literal, in the resolver's order. */
export async function resolveHost(host: string): Promise<string[]> {
  const literal = canonicalAddress(withoutBrackets(host));
  if (literal) return [literal];
  // RFC 6761 §6.3: localhost is the loopback address of each family, whatever the hosts file says.
  if (host.toLowerCase() === 'localhost') return ['127.0.0.1', '::1'];
  try {
    const found = await lookup(host, { all: true, verbatim: true });
    return [...new Set(found.map(({ address }) => address))];
  } catch (cause) {
    const reason = systemCodeOf(cause) ?? messageOf(cause);
    const message = `cannot resolve ${JSON.stringify(host)} (${reason}): check the name`;
    throw new SealaneError('ERR_HOST_NOT_FOUND', message, { cause });
  }
}

/** The machine's addresses, loopback last. Link-local IPv6 is left out: SDP cannot name a zone. */
export function localAddresses(): string[] {
  const addresses = Object.values(networkInterfaces())
    .flatMap((entries) => entries ?? [])
    .filter((entry) => !entry.scopeid)
    .sort((left, right) => Number(left.internal) - Number(right.internal))
    .map((entry) => entry.address);
  return [...new Set(addresses)];
}

/** The addresses or wildcards that a server's `host` option stands for. */
export async function hostsToBind(host: string | undefined): Promise<readonly string[]> {
  const addresses = host === undefined ? WILDCARDS : await resolveHost(host);
  if (addresses.includes('::')) return WILDCARDS;
  return addresses.includes('0.0.0.0') ? ['0.0.0.0'] : addresses;
}

/** Gives, for wildcards, the machine's addresses of their families. */
export function expandWildcards(hosts: readonly string[]): readonly string[] {
  if (!hosts.some((host) => WILDCARDS.includes(host))) return hosts;
  return localAddresses().filter((address) => hosts.includes(isIPv6(address) ? '::' : '0.0.0.0'));
}
