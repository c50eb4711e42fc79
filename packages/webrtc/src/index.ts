export { WebRtcEndpoint } from './endpoint.ts';
export type { WebRtcEvent } from './events.ts';
export type { WebRtcOptions } from './options.ts';
export { WebRtcSession } from './session.ts';
