// The runtime's errors and options, for our own packages above it. None of this is published.
export { RUNTIME_ERRORS } from './error-codes.ts';
export { CONNECT_RULES, LISTEN_RULES, MESSAGE_RULES, WEBRTC_LISTEN_RULES } from './option-rules.ts';
export {
  boundsOf,
  integer,
  MEBIBYTE,
  type Rule,
  type Rules,
  size,
  time,
  withDefaults,
} from './validation.ts';
