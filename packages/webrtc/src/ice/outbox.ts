import { Queue, type Route, type Transmitter } from '@sealane/wire';

const CAPACITY = 32;

/** STUN messages that wait to be polled. When it is full it drops them, as a network would. */
export class Outbox implements Transmitter {
  transmitRoute: Route | undefined;
  readonly #messages = new Queue<{ readonly bytes: Uint8Array; readonly route: Route }>();

  add(bytes: Uint8Array, route: Route): void {
    if (this.#messages.length < CAPACITY) this.#messages.push({ bytes, route });
  }

  clear(): void {
    this.#messages.clear();
  }

  pollTransmit(buffer: Uint8Array, _now: number, offset = 0): number {
    const message = this.#messages.shift();
    if (message === undefined) return 0;
    buffer.set(message.bytes, offset);
    this.transmitRoute = message.route;
    return message.bytes.length;
  }
}
