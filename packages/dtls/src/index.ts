export { DtlsConnection } from './connection.ts';
export {
  ContentType,
  isClientHello,
  MAX_PLAINTEXT_LENGTH,
  MAX_RECORD_LENGTH,
  measureRecord,
  recordConnectionIdOffset,
} from './record/framing.ts';
export type * from './types.ts';
