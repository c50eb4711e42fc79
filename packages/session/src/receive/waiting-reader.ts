import type { Waiter } from '@sealane/wire';
import type { Host } from '../host.ts';
import type { Demand } from './receive-window.ts';

/** Whoever waits for an inbox or a message. What they wait for decides how much holds the window. */
export class WaitingReader {
  readonly #host: Host;
  #waiter: Waiter | undefined;
  #demand: Demand | undefined;

  constructor(host: Host) {
    this.#host = host;
  }

  wait(waiter: Waiter, demand: Demand): 'wait' {
    this.#set(waiter, demand);
    return 'wait';
  }

  stop(): void {
    this.#set(undefined, undefined);
  }

  /** Something has come. A reader that waits reads first, and the window is settled by its read. */
  notify(): void {
    const waiter = this.#waiter;
    this.#waiter = undefined;
    if (waiter) this.#host.emit(waiter);
    else this.#host.window.settle();
  }

  #set(waiter: Waiter | undefined, demand: Demand | undefined): void {
    const { window } = this.#host;
    window.changeDemand(this.#demand, demand);
    this.#waiter = waiter;
    this.#demand = demand;
    window.settle();
  }
}
