// The bytes of messages, and sources that give them haltingly.
import type { Outbox } from '@sealane/session';
import { SeededRandom } from '@sealane/simulator';
import type { MessagePiece, MessageSource } from '@sealane/wire';
import type { Dice } from './dice.ts';
import { check } from './model.ts';
import type { World } from './world.ts';

/** Every message is a run of this. The stacks get a copy, so the model's bytes cannot change. */
const NOISE = Buffer.from(new SeededRandom(0).bytes(400_000));
const LENT = new Uint8Array(NOISE);

const SIZES = {
  empty: [0, 0],
  tiny: [1, 16],
  small: [17, 1000],
  'about a packet': [1001, 1300],
  'some packets': [1301, 16_000],
  'about a record': [16_360, 16_400],
  large: [16_401, 70_000],
  huge: [70_001, 300_000],
} as const;

export type SizeName = keyof typeof SIZES;

export function drawPayload(size: SizeName, dice: Dice): { bytes: Buffer; lent: Uint8Array } {
  const length = dice.integer(SIZES[size][0], SIZES[size][1]);
  const start = dice.integer(0, NOISE.length - length);
  return {
    bytes: NOISE.subarray(start, start + length),
    lent: LENT.subarray(start, start + length),
  };
}

export function checkPayloadsUntouched(): void {
  const isUntouched = NOISE.equals(LENT);
  LENT.set(NOISE);
  check(isUntouched, 'a stack wrote into a message that it was lent');
}

/** Gives pieces of any length, makes the transport wait, and perhaps gives up before the last. */
export class HaltingSource implements MessageSource {
  readonly #givesUp: boolean;
  readonly #dice: Dice;
  readonly #resumeLater: () => void;
  readonly #unsettled: MessagePiece[] = [];
  #rest: Uint8Array | undefined;

  constructor(bytes: Uint8Array, givesUp: boolean, dice: Dice, resumeLater: () => void) {
    this.#rest = bytes;
    this.#givesUp = givesUp;
    this.#dice = dice;
    this.#resumeLater = resumeLater;
  }

  get isDone(): boolean {
    return this.#rest === undefined && this.#unsettled.length === 0;
  }

  pull(limit: number): MessagePiece | 'wait' | 'abandon' {
    const rest = this.#rest;
    check(rest, 'a source was read after its end');
    if (this.#dice.chance(0.15)) {
      this.#resumeLater();
      return 'wait';
    }
    const length = Math.min(this.#dice.integer(1, 2 * rest.length), limit);
    const last = length >= rest.length;
    this.#rest = last ? undefined : rest.subarray(length);
    if (last && this.#givesUp) return 'abandon';
    const piece = { bytes: rest.subarray(0, length), last };
    this.#unsettled.push(piece);
    return piece;
  }

  settle(piece: MessagePiece): void {
    check(piece === this.#unsettled.shift(), 'a piece was settled twice, or out of turn');
  }

  discard(): void {
    this.#rest = undefined;
  }
}

/** Appends to a streamed message in runs of any length, with pauses, and perhaps cancels it. */
export function stream(
  outbox: Outbox,
  bytes: Uint8Array,
  { givesUp, context }: { givesUp: boolean; context: unknown },
  { network }: World,
  dice: Dice,
) {
  const message = outbox.begin(network.now, context);
  let rest = bytes;
  const supply = () => {
    if (!message.isOpen) return;
    if (message.isFull) return message.notifyWhenWanted({ type: 'ready', wake: supply });
    if (rest.length === 0) return givesUp ? outbox.cancel(message.queued) : message.end();
    const length = dice.integer(1, 2 * rest.length);
    message.append(rest.subarray(0, length));
    rest = rest.subarray(length);
    network.after(dice.pick([0, 0, 5, 300]), supply);
  };
  supply();
  return message;
}
