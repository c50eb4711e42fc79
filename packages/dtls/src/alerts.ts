// RFC 9846 §6, RFC 9147 §9, RFC 5246 §7.2.

import { SealaneError } from '@sealane/wire';

const DESCRIPTIONS = {
  close_notify: 0,
  unexpected_message: 10,
  bad_record_mac: 20,
  record_overflow: 22,
  handshake_failure: 40,
  bad_certificate: 42,
  unsupported_certificate: 43,
  certificate_revoked: 44,
  certificate_expired: 45,
  certificate_unknown: 46,
  illegal_parameter: 47,
  unknown_ca: 48,
  access_denied: 49,
  decode_error: 50,
  decrypt_error: 51,
  too_many_cids_requested: 52,
  protocol_version: 70,
  insufficient_security: 71,
  internal_error: 80,
  inappropriate_fallback: 86,
  user_canceled: 90,
  no_renegotiation: 100,
  missing_extension: 109,
  unsupported_extension: 110,
  unrecognized_name: 112,
  bad_certificate_status_response: 113,
  unknown_psk_identity: 115,
  certificate_required: 116,
  general_error: 117,
  no_application_protocol: 120,
} as const;

export type AlertName = keyof typeof DESCRIPTIONS;

export const ALERT_LENGTH = 2;
const WARNING = 1;
const FATAL = 2;

const REFUSED_CERTIFICATE = 'it refused our certificate: check that it trusts it';
const ADVICE: Partial<Record<AlertName, string>> = {
  close_notify: 'it gave up the handshake',
  handshake_failure: 'check that the two sides share a cipher suite, a group and a key type',
  protocol_version: 'check that the two sides share a DTLS version',
  bad_certificate: REFUSED_CERTIFICATE,
  certificate_unknown: REFUSED_CERTIFICATE,
  unknown_ca: REFUSED_CERTIFICATE,
  access_denied: REFUSED_CERTIFICATE,
  unsupported_certificate: "check our certificate's key type and key usage",
  certificate_revoked: 'replace our certificate',
  certificate_expired: 'renew our certificate, or check the clocks',
};

const CERTIFICATE_ALERTS: ReadonlyMap<SealaneErrorCode, AlertName> = new Map([
  ['ERR_CERTIFICATE_UNTRUSTED', 'unknown_ca'],
  ['ERR_CERTIFICATE_EXPIRED', 'certificate_expired'],
  ['ERR_CERTIFICATE_NOT_YET_VALID', 'certificate_expired'],
  ['ERR_CERTIFICATE_REVOKED', 'certificate_revoked'],
  ['ERR_CERTIFICATE_USAGE', 'unsupported_certificate'],
  ['ERR_CERTIFICATE_REFUSED', 'access_denied'],
]);

/** RFC 9846 §6.2: what tells the peer why its certificate was refused. */
export function certificateAlert({ code }: SealaneError): AlertName {
  return CERTIFICATE_ALERTS.get(code) ?? 'bad_certificate';
}

/** The connection has to end, as a rule for something that the peer did. This alert tells it so. */
export class ProtocolError extends SealaneError {
  readonly alert: AlertName;

  constructor(alert: AlertName, reason: string, code: SealaneErrorCode = 'ERR_DTLS_PROTOCOL') {
    super(code, `DTLS failed with ${alert}: ${reason}`);
    this.alert = alert;
  }
}

export function encodeAlert(name: AlertName): Uint8Array {
  const isWarning = name === 'close_notify' || name === 'no_renegotiation';
  return Uint8Array.of(isWarning ? WARNING : FATAL, DESCRIPTIONS[name]);
}

/** DTLS 1.3 goes by the description alone; before it, the level decides. */
export function classifyAlert(
  alert: Uint8Array,
  isDtls13: boolean,
): 'close' | 'refusal' | 'warning' | 'fatal' {
  const [level, description] = alert;
  if (description === DESCRIPTIONS.close_notify) return 'close';
  const isWarning = isDtls13 ? description === DESCRIPTIONS.user_canceled : level === WARNING;
  if (!isWarning) return 'fatal';
  return description === DESCRIPTIONS.no_renegotiation ? 'refusal' : 'warning';
}

export function alertName(description: number): AlertName | undefined {
  const names = Object.keys(DESCRIPTIONS) as AlertName[];
  return names.find((candidate) => DESCRIPTIONS[candidate] === description);
}

export function receivedAlertError(alert: Uint8Array): SealaneError {
  const description = alert[1];
  const name = alertName(description);
  const advice = name && ADVICE[name] ? ` (${ADVICE[name]})` : '';
  return new SealaneError(
    name === 'close_notify' ? 'ERR_DTLS_CLOSED' : 'ERR_DTLS_ALERT',
    `the peer sent the DTLS alert ${name ?? description}${advice}`,
  );
}
