import { createRoute, type Route } from '@sealane/wire';
import { canonicalAddress, encodeAddress, isIpv6 } from '../packet/address.ts';

/** Of each side, besides the one that the handshake used. */
export const MAX_ADDRESSES = 8;

/** Unspecified, link-local, multicast, broadcast, and IPv4 in the guise of IPv6. */
const UNUSABLE = /^(0\.|169\.254\.|22[4-9]\.|2[3-5]\d\.|::(?!1$)|fe[89ab][\da-f]:|ff[\da-f]{2}:)/;
const LOOPBACK = /^(127\.|::1$)/;
const PRIVATE =
  /^(10\.|192\.168\.|172\.(1[6-9]|2\d|3[01])\.|100\.(6[4-9]|[7-9]\d|1[01]\d|12[0-7])\.|f[cd][\da-f]{2}:)/;

export function isUsableAddress(host: string): boolean {
  return !UNUSABLE.test(host);
}

/** The addresses of both sides of a multihomed association, and which pairs of them are paths. */
export class AddressBook {
  readonly local: Set<string>;
  readonly remote: Set<string>;
  readonly #origin: Route;

  /** `origin` is the route of the handshake, whose addresses count without being listed. */
  constructor(origin: Route, local: readonly string[], remote: readonly string[]) {
    this.#origin = origin;
    this.local = new Set([origin.localHost, ...local]);
    this.remote = new Set([origin.remoteHost, ...remote.filter((host) => this.admits(host))]);
  }

  /** A peer on the Internet may not point us at a private network, nor any but our host at that. */
  admits(remoteHost: string): boolean {
    return isUsableAddress(remoteHost) && scopeOf(remoteHost) >= scopeOf(this.#origin.remoteHost);
  }

  /**
   * A route for an address that none of `routes` uses, if there is one. Our own spare addresses
   * are paired with a `confirmed` route's far end, so that losing our link is survived too.
   */
  findMissingRoute(routes: readonly Route[], confirmed: readonly Route[]): Route | undefined {
    const isUsed = (localHost: string): boolean => routes.some((r) => r.localHost === localHost);
    // Between equally near addresses, an unused one makes the more divergent path.
    const locals = [...this.local].sort((a, b) => Number(isUsed(a)) - Number(isUsed(b)));
    for (const remoteHost of this.remote) {
      if (routes.some((route) => route.remoteHost === remoteHost)) continue;
      const localHost = nearest(remoteHost, locals);
      const { remotePort } = confirmed[0] ?? this.#origin;
      if (localHost) return createRoute(localHost, remoteHost, remotePort);
    }
    for (const localHost of locals.filter((host) => !isUsed(host))) {
      const remoteHost = nearest(
        localHost,
        confirmed.map((route) => route.remoteHost),
      );
      const sibling = confirmed.find((route) => route.remoteHost === remoteHost);
      if (sibling) return createRoute(localHost, sibling.remoteHost, sibling.remotePort);
    }
    return undefined;
  }
}

function scopeOf(host: string): number {
  if (LOOPBACK.test(host)) return 0;
  return PRIVATE.test(host) ? 1 : 2;
}

/** The first of the same family that shares the most leading bytes: likely on the same network. */
function nearest(host: string, candidates: readonly string[]): string | undefined {
  const bytes = bytesOf(host);
  // The last byte tells hosts apart, not networks.
  const shared = (other: string): number =>
    bytesOf(other).findIndex((byte, index) => byte !== bytes[index] || index === bytes.length - 1);
  return candidates
    .filter((other) => isIpv6(other) === isIpv6(host))
    .sort((left, right) => shared(right) - shared(left))[0];
}

function bytesOf(host: string): Uint8Array {
  return encodeAddress(canonicalAddress(host) ?? '::').value;
}
