import { canonicalAddress, networkOf as networkOfHost } from '@sealane/runtime/support';

/** What limits count as one address. That of a request may be missing, or any text from a proxy. */
export function networkOf(address: string | undefined): string {
  const host = canonicalAddress(address ?? '');
  return host === undefined ? 'unknown' : networkOfHost(host);
}
