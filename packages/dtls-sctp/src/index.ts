export { DtlsSctpEndpoint, type DtlsSctpEndpointOptions } from './endpoint.ts';
export type { DtlsSctpDataEvent, DtlsSctpEvent } from './events.ts';
export type {
  DtlsSctpMode,
  DtlsSctpOptions,
  LocalCredentials,
  RekeyOptions,
  Rfc6083Options,
  VerifiedPeer,
} from './options.ts';
export type { DtlsSctpSession, DtlsSctpStats } from './session.ts';
