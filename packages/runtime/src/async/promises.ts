export interface Deferred<Value> {
  readonly promise: Promise<Value>;
  resolve(value: Value): void;
  reject(reason: unknown): void;
}

/** Its rejection is never an unhandled one: the network causes those, and must not end a process. */
export function defer<Value>(): Deferred<Value> {
  let resolve: (value: Value) => void = ignore;
  let reject: (reason: unknown) => void = ignore;
  const promise = new Promise<Value>((resolveWith, rejectWith) => {
    resolve = resolveWith;
    reject = rejectWith;
  });
  promise.catch(ignore);
  return { promise, resolve, reject };
}

/** A rejected promise that may be left unawaited. */
export function quietRejection(reason: unknown): Promise<never> {
  const { promise, reject } = defer<never>();
  reject(reason);
  return promise;
}

/** Lets a promise that the network can reject be left unawaited. */
export function quietly<Value>(promise: Promise<Value>): Promise<Value> {
  promise.catch(ignore);
  return promise;
}

/** Calls the listener when the signal aborts, at once if it has. Returns how to stop listening. */
export function onAbort(
  signal: AbortSignal | undefined,
  listener: (reason: unknown) => void,
): () => void {
  if (!signal) return ignore;
  if (signal.aborted) {
    listener(signal.reason);
    return ignore;
  }
  const listeners = listenersOf(signal).add(listener);
  return () => {
    if (!listeners.delete(listener) || listeners.size > 0) return;
    signal.removeEventListener('abort', notifyListeners);
  };
}

/** Node warns of a leak at a signal's eleventh listener, so all of ours stand behind one. */
const abortListeners = new WeakMap<AbortSignal, Set<(reason: unknown) => void>>();

function listenersOf(signal: AbortSignal): Set<(reason: unknown) => void> {
  const listeners = abortListeners.get(signal) ?? new Set();
  abortListeners.set(signal, listeners);
  signal.addEventListener('abort', notifyListeners);
  return listeners;
}

function notifyListeners(this: AbortSignal): void {
  for (const listener of abortListeners.get(this) ?? []) listener(this.reason);
}

/** Stops waiting for work that cannot itself be cancelled. */
export function abortable<Value>(work: Promise<Value>, signal: AbortSignal): Promise<Value> {
  return new Promise((resolve, reject) => {
    work.then(resolve, reject).finally(onAbort(signal, reject));
  });
}

export function ignore(): void {}
