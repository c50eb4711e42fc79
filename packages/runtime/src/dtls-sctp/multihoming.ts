// The local addresses of a multihomed listener or client.
import { SealaneError } from '@sealane/wire';
import { resolveHost, WILDCARDS } from '../net/addresses.ts';
import { platform } from '../platform.ts';

const MAX_ADDRESSES = 8;

export async function resolveHosts(hosts: readonly string[]): Promise<string[]> {
  return [...new Set((await Promise.all(hosts.map(resolveHost))).flat())];
}

/** Peers are told of these, so each must be one that they could send to. */
export async function resolveLocalAddresses(hosts: readonly string[]): Promise<string[]> {
  const addresses = await resolveHosts(hosts);
  const unfit = addresses.find((address) => WILDCARDS.includes(address) || address.includes('%'));
  if (unfit === undefined && addresses.length <= MAX_ADDRESSES) return addresses;
  const message = unfit
    ? `multihoming cannot use ${unfit}: name each address, and none that is link-local`
    : `multihoming takes at most ${MAX_ADDRESSES} local addresses, not ${addresses.length}`;
  throw new SealaneError('ERR_INVALID_ARGUMENT', message);
}

/** The address that the system would send from, if it has a route. No packet is sent. */
export async function sourceAddressFor(remote: string, port: number): Promise<string | undefined> {
  const socket = await platform.sockets.connect(remote, port).catch(() => undefined);
  const address = socket?.addresses[0];
  await socket?.close();
  return address;
}

export async function sourceAddressesFor(
  remotes: readonly string[],
  port: number,
): Promise<string[]> {
  const sources = await Promise.all(remotes.map((remote) => sourceAddressFor(remote, port)));
  return resolveLocalAddresses(sources.filter((source) => source !== undefined));
}
