// The parts with which the inspector reads a capture. None of this is public.
export { ALERT_LENGTH, alertName, classifyAlert } from './alerts.ts';
export { CIPHER_SUITES, type CipherSuite, GROUPS, VERSION_CODES } from './algorithms.ts';
export { decodeFragments, type Fragment } from './handshake/flights/fragment.ts';
export { Reassembler } from './handshake/flights/reassembler.ts';
export {
  CONNECTION_ID,
  OFFERED_VERSIONS,
  SELECTED_VERSION,
  SERVER_NAME,
  SERVER_SHARE,
} from './handshake/messages/extensions.ts';
export {
  type ClientHello,
  decodeClientHello,
  decodeServerHello,
  isHelloRetryRequest,
  type ServerHello,
} from './handshake/messages/hello.ts';
export { HandshakeType } from './handshake/messages/message.ts';
export { KeySchedule12 } from './handshake/v12/key-schedule.ts';
export { KeySchedule13 } from './handshake/v13/key-schedule.ts';
export {
  ContentType,
  FULL_HEADER_LENGTH,
  fullHeaderEpoch,
  isUnifiedHeader,
} from './record/framing.ts';
export { hasConnectionId, type RecordProtection } from './record/protection.ts';
export { FIRST_APPLICATION_EPOCH, HANDSHAKE_EPOCH } from './record/protection13.ts';
