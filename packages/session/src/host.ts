import type { StreamObserver, StreamTransport } from '@sealane/wire';
import type { OwnEvent } from './events.ts';
import type { ReceiveWindow } from './receive/receive-window.ts';

/** What the parts of a session need from it. */
export interface Host extends StreamObserver {
  readonly transport: StreamTransport<unknown>;
  readonly window: ReceiveWindow;
  /** Of an incoming message that is read whole. */
  readonly maxMessageSize: number;
  emit(event: OwnEvent): void;
  /** There may be something new to send, or a new deadline. */
  wake(): void;
  /** Throws the reason why nothing new can be sent, if there is one. */
  checkUsable(): void;
}
