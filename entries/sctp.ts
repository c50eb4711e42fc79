export type { CryptoProvider } from '@sealane/crypto';
export { nodeCrypto } from '@sealane/crypto/node';
export {
  Association,
  createSnapInit,
  type PeerCapabilities,
  type SctpDataEvent,
  SctpEndpoint,
  type SctpEndpointOptions,
  type SctpEvent,
  type SctpMessageOptions,
  type SctpOptions,
  type SctpStats,
} from '@sealane/sctp';
export {
  createRoute,
  type MessagePiece,
  type MessageSource,
  type Route,
  SealaneError,
} from '@sealane/wire';
