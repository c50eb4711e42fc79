export { readChain } from './chain-file.ts';
export { type CredentialsInput, type LoadedCredentials, loadCredentials } from './credentials.ts';
export { PKI_ERRORS } from './error-codes.ts';
export type { CertificateIdentity } from './identity.ts';
export type { PemOrDer } from './input.ts';
export {
  type AuthorityOptions,
  type CertificateOptions,
  createCertificateAuthority,
  createSelfSignedCertificate,
  issueCertificate,
  type PemCredentials,
} from './issue.ts';
export { escapeUnprintable } from './text.ts';
export { type Expectation, Trust, type TrustedPeer, type TrustOptions } from './trust.ts';
