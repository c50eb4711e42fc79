import { alertName } from '@sealane/dtls/codecs';
import type { Side } from '../sctp/side.ts';

type AlertName = NonNullable<ReturnType<typeof alertName>>;

/** What an alert says of its receiver, as the end of a sentence about its sender. */
const MEANINGS: Partial<Record<AlertName, (receiver: string) => string>> = {
  handshake_failure: () =>
    'found no cipher suite, group or key type in common, or was given no certificate',
  no_renegotiation: (peer) => `refused the renegotiation that ${peer} asked for`,
  protocol_version: () => 'found no DTLS version in common',
  unknown_ca: (peer) => `does not trust the authority behind the certificate of ${peer}`,
  bad_certificate: (peer) =>
    `refused the certificate of ${peer}: check its issuer, names and dates, and any pin`,
  certificate_unknown: (peer) => `refused the certificate of ${peer}`,
  unsupported_certificate: (peer) => `cannot use the kind of certificate that ${peer} has`,
  certificate_expired: (peer) => `finds the certificate of ${peer} expired, or not yet valid`,
  certificate_revoked: (peer) => `finds the certificate of ${peer} revoked`,
  certificate_required: (peer) => `wants a certificate, and ${peer} sent none`,
  access_denied: (peer) => `knows ${peer}, but does not let it in`,
  unrecognized_name: (peer) => `does not serve the name that ${peer} asked for`,
  decrypt_error: (peer) => `could not verify a signature or the Finished of ${peer}`,
  bad_record_mac: (peer) => `could not decrypt a record from ${peer}`,
};

export function describeAlert(description: number): string {
  return alertName(description) ?? `number ${description}`;
}

export function explainAlert(from: Side, description: number): string {
  const name = alertName(description);
  const meaning = (name && MEANINGS[name]?.(from.peer.name)) ?? 'gave up';
  return `${from.name} ${meaning} (alert ${describeAlert(description)})`;
}
