export type { CryptoProvider, SigningKey } from '@sealane/crypto';
export { nodeCrypto } from '@sealane/crypto/node';
export {
  type Credentials as DtlsCredentials,
  DtlsConnection,
  type DtlsEvent,
  type DtlsOptions,
  type DtlsSecurity,
  type DtlsStats,
} from '@sealane/dtls';
export { SealaneError } from '@sealane/wire';
