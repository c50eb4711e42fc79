import { CERTIFICATE_CHECKS } from './certificates.ts';
import { HELLO_CHECKS } from './dtls-hellos.ts';
import { PROOF_CHECKS } from './dtls-proofs.ts';
import { SCTP_AUTH_CHECKS } from './sctp-auth.ts';

export const MUTATIONS = [
  ...HELLO_CHECKS,
  ...PROOF_CHECKS,
  ...SCTP_AUTH_CHECKS,
  ...CERTIFICATE_CHECKS,
];
