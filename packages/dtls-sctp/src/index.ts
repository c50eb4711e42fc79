export { DtlsSctpEndpoint } from './endpoint.ts';
export type { DtlsSctpDataEvent, DtlsSctpEvent } from './events.ts';
export type { DtlsSctpOptions, LocalCredentials } from './options.ts';
export type { DtlsSctpSession } from './session.ts';
