import type { SealaneError } from '@sealane/wire';
import type { Member } from './bus/bus.ts';

export type Transport = Member['transport'];

/**
 * One authenticated party: a peer, a WebSocket or an HTTP request. It counts none of the refusals
 * that it returns or throws: whoever acts on one does.
 */
export interface Caller {
  /** What others see as the sender. */
  readonly name: string;
  /**
   * Equal for callers of one identity, and so the scope of an idempotency key. A token and a
   * certificate of one name differ, and all anonymous callers share one.
   */
  readonly principal: string;
  readonly transport: Transport;
  /** In milliseconds since 1970. */
  readonly expiresAt: number | undefined;
  /** Aborts when the gateway cuts it off: expiry, deletion, drain. The reason is a `SealaneError`. */
  readonly ended: AbortSignal;

  mayPublish(room: string): boolean;
  maySubscribe(room: string): boolean;

  /** Takes the rights and the expiry of another token for the same subject, or throws. */
  refresh(token: string): Promise<void>;

  /** Cuts it off, and so closes its connection. */
  revoke(reason: SealaneError): void;

  /** Memberships that have lost their right must end. Returns a function that stops listening. */
  onRightsChanged(listener: () => void): () => void;

  /** Charges a message to the rate, or returns `ERR_MESSAGE_TOO_LARGE` or `ERR_RATE_LIMITED`. */
  admitMessage(bytes: number): SealaneError | undefined;

  /**
   * For a reliable sender that cannot be told of a refusal: charges a message whatever the rate,
   * and returns how many milliseconds to wait before reading the next. Checks no size. A
   * `count` of 0 charges the bytes alone, for a part of a message.
   */
  paceMessage(bytes: number, count?: number): number;
}
