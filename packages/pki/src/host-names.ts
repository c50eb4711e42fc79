import { isIP, SocketAddress } from 'node:net';
import { domainToASCII } from 'node:url';
import { SealaneError } from '@sealane/wire';
import type { CertificateIdentity } from './identity.ts';
import { quote } from './text.ts';

const MAX_NAMES_SHOWN = 4;
/** Underscores are not in the preferred syntax, but private networks use them. */
const DNS_NAME = /^(?=.{1,253}$)[a-z0-9_-]{1,63}(\.[a-z0-9_-]{1,63})*$/;

/** One spelling for each address. Undefined if the text is no address. */
export function normalizeAddress(text: string): string | undefined {
  const address = text.replace(/^\[(.*)\]$/, '$1');
  const version = isIP(address);
  if (version !== 6) return version === 4 ? address : undefined;
  return new SocketAddress({ address: address.replace(/%.*/, ''), family: 'ipv6' }).address;
}

/** A name that the user gave, in lower-case A-labels (RFC 9525 §6.3). Undefined if it is none. */
export function normalizeDnsName(text: string): string | undefined {
  // The URL parser would drop a path or decode an escape, and so accept what is no name.
  if (/[\s/\\?#%]/.test(text)) return undefined;
  const name = domainToASCII(text).replace(/\.$/, '');
  return DNS_NAME.test(name) && isIP(name) === 0 ? name : undefined;
}

/** RFC 9525 §6. The common name is never consulted (§2). */
export function checkServerName(identity: CertificateIdentity, servername: string): void {
  if (presentsName(identity, servername)) return;
  const names = [...identity.dnsNames, ...identity.ipAddresses];
  const shown = names.slice(0, MAX_NAMES_SHOWN).map(quote).join(', ');
  const more = names.length > MAX_NAMES_SHOWN ? ` and ${names.length - MAX_NAMES_SHOWN} more` : '';
  throw new SealaneError(
    'ERR_CERTIFICATE_NAME_MISMATCH',
    names.length > 0
      ? `certificate is for ${shown}${more}, not ${quote(servername)}: pass --servername`
      : `certificate ${quote(identity.subject)} has no DNS name or IP address in subjectAltName: ` +
          `have it issued for ${quote(servername)}, or trust it with --pin alone`,
  );
}

function presentsName(identity: CertificateIdentity, servername: string): boolean {
  const address = normalizeAddress(servername);
  if (address !== undefined) return identity.ipAddresses.includes(address);
  const name = normalizeDnsName(servername);
  if (name === undefined) return false;
  // A wildcard stands for the whole first label, and like OpenSSL we allow none over a bare TLD.
  const [, ...parent] = name.split('.');
  const wildcard = parent.length >= 2 ? `*.${parent.join('.')}` : undefined;
  return identity.dnsNames.some((presented) => presented === name || presented === wildcard);
}
