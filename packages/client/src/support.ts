export type Timer = ReturnType<typeof setTimeout>;

export interface Deferred<Value> {
  readonly promise: Promise<Value>;
  resolve(value: Value): void;
  reject(reason: unknown): void;
}

export function defer<Value = void>(): Deferred<Value> {
  let settlers!: Omit<Deferred<Value>, 'promise'>;
  const promise = new Promise<Value>((resolve, reject) => {
    settlers = { resolve, reject };
  });
  return { promise, ...settlers };
}

/** For a promise that the application need not look at. */
export function deferQuietly(): Deferred<void> {
  const deferred = defer();
  deferred.promise.catch(ignore);
  return deferred;
}

export function ignore(): void {}

/** `randomUUID` is missing from pages that are not served over HTTPS. */
export function randomId(): string {
  return btoa(String.fromCharCode(...crypto.getRandomValues(new Uint8Array(15))));
}

/** Doubles from a quarter of a second to five, and spreads clients that were cut off together. */
export function backOff(failures: number): number {
  return Math.min(5000, 250 * 2 ** failures) * (0.25 + 0.75 * Math.random());
}
