import { type MessageStream, SealaneError } from '@sealane/runtime';
import type { Leg } from '@sealane/runtime/plain';
import { systemCodeOf, toSealaneError } from '@sealane/runtime/support';
import { Pacer } from './pacer.ts';

/** After a failure, what had already arrived gets this long to reach the other side. */
const LAST_DELIVERY = 2000;

/**
 * Passes messages between two legs until both have closed. A side sees a clean close only if the
 * other side closed cleanly and the tunnel has lost nothing; otherwise it sees an abort.
 */
export class Relay {
  readonly #legs: readonly [Leg, Leg];
  readonly #warn: (error: SealaneError) => void;
  /** Legs that have all that they will ever be sent. */
  readonly #served = new Set<Leg>();
  #failure: SealaneError | undefined;
  #deadline: NodeJS.Timeout | undefined;

  constructor(first: Leg, second: Leg, warn: (error: SealaneError) => void) {
    this.#legs = [first, second];
    this.#warn = warn;
  }

  /** Resolves with the first failure, if there was one. Never rejects. */
  async run(): Promise<SealaneError | undefined> {
    const [first, second] = this.#legs;
    await Promise.all([
      this.#pass(first, second),
      this.#pass(second, first),
      ...this.#legs.map((leg) => leg.closed.then(({ error }) => error && this.#fail(error))),
    ]);
    clearTimeout(this.#deadline);
    return this.#failure;
  }

  async #pass(from: Leg, to: Leg): Promise<void> {
    try {
      await this.#forward(from, to);
    } catch (cause) {
      this.#fail(cause);
    }
    await to.flush().catch(() => {});
    this.#served.add(to);
    if (this.#failure) to.abort(this.#failure.message);
    else await to.close();
  }

  async #forward(from: Leg, to: Leg): Promise<void> {
    const pacer = new Pacer(to);
    for await (const message of from.messageStreams()) {
      try {
        await pacer.send(message);
      } catch (cause) {
        await drop(message);
        if (to.state !== 'connected') this.#noteLoss(from, cause);
        else if (systemCodeOf(cause) === 'ERR_MESSAGE_ABANDONED') this.#warn(cause as SealaneError);
        else throw refusalOf(message, cause);
      }
    }
  }

  /** The other leg is closing. The sender is told once it has all that that leg sent. */
  #noteLoss(sender: Leg, cause: unknown): void {
    const message = 'a message was not passed on, because the other side had begun to close';
    const isClosure = ['ERR_CLOSED', 'ERR_SCTP_CLOSED'].includes(systemCodeOf(cause) ?? '');
    this.#failure ??= isClosure
      ? new SealaneError('ERR_CLOSED', message, { cause })
      : toSealaneError(cause, 'ERR_INTERNAL', 'the tunnel failed');
    if (this.#served.has(sender)) sender.abort(this.#failure.message);
  }

  #fail(cause: unknown): void {
    this.#failure ??= toSealaneError(cause, 'ERR_INTERNAL', 'the tunnel failed');
    const { message } = this.#failure;
    for (const leg of this.#served) leg.abort(message);
    this.#deadline ??= setTimeout(() => {
      for (const leg of this.#legs) leg.abort(message);
    }, LAST_DELIVERY);
  }
}

/** Frees the receive window that it holds. */
async function drop(message: MessageStream): Promise<void> {
  await message[Symbol.asyncIterator]().return?.();
}

function refusalOf({ stream }: MessageStream, cause: unknown): SealaneError {
  const { code, message } = toSealaneError(cause, 'ERR_INTERNAL', 'the tunnel failed');
  return new SealaneError(code, `a message on stream ${stream} was not passed on: ${message}`, {
    cause,
  });
}
