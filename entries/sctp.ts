export type { CryptoProvider } from '@sealane/crypto';
export { nodeCrypto } from '@sealane/crypto/node';
export {
  Association,
  createSnapInit,
  SctpEndpoint,
  type SctpEndpointOptions,
  type SctpEvent,
  type SctpOptions,
} from '@sealane/sctp';
export type { MessageOptions, MessageSource, Route } from '@sealane/wire';
