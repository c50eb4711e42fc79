export { DtlsSctpEndpoint, type DtlsSctpEndpointOptions } from './endpoint.ts';
export type { DtlsSctpEvent } from './events.ts';
export type { DtlsSctpOptions, LocalCredentials, RekeyOptions, VerifiedPeer } from './options.ts';
export type { DtlsSctpSession, DtlsSctpStats } from './session.ts';
