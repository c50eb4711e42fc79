export type { CryptoProvider } from '@sealane/crypto';
export { nodeCrypto } from '@sealane/crypto/node';
export { type Credentials, DtlsConnection, type DtlsEvent, type DtlsOptions } from '@sealane/dtls';
