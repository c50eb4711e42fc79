import type { Connection } from './connection.ts';

type Stage =
  | { readonly kind: 'none' }
  | { readonly kind: 'wanted' | 'draining'; readonly requestPeer: boolean }
  | { readonly kind: 'awaiting-ack' };

/**
 * Draft §4.8.2: a KeyUpdate goes only when everything before it is acknowledged, and nothing
 * follows it until its ACK. That pauses traffic, so Sealane sends one only when asked to.
 */
export class KeyUpdate {
  #stage: Stage = { kind: 'none' };

  get pausesSending(): boolean {
    return this.#stage.kind === 'draining' || this.#stage.kind === 'awaiting-ack';
  }

  want(requestPeer: boolean): void {
    if (this.#stage.kind === 'none') this.#stage = { kind: 'wanted', requestPeer };
  }

  acknowledged(): void {
    this.#stage = { kind: 'none' };
  }

  /**
   * `mayPause` is false while a paused message would hold the KeyUpdate back too; `laneSettled`
   * says that every protocol message is acknowledged. Returns true when the KeyUpdate is ready to send.
   */
  advance(connection: Connection, mayPause: boolean, laneSettled: boolean, now: number): boolean {
    if (this.#stage.kind === 'wanted' && mayPause) {
      this.#stage = { ...this.#stage, kind: 'draining' };
    }
    const isDrained = laneSettled && connection.ledger.allSettled;
    if (this.#stage.kind !== 'draining' || !isDrained) return false;
    connection.dtls.updateKeys(this.#stage.requestPeer, now);
    this.#stage = { kind: 'awaiting-ack' };
    return true;
  }
}
