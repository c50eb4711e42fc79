export { connect } from './client.ts';
export { SealaneError } from './errors.ts';
export type {
  Client,
  ClientEvents,
  ClientOptions,
  ClientState,
  FileOptions,
  FileReceipt,
  IncomingFile,
  JoinOptions,
  Member,
  Message,
  Room,
  RoomEvents,
  SendFileOptions,
} from './types.ts';
