import { onAbort } from './promises.ts';

/**
 * Runs work under a controller that aborts with the outer signal, or after `timeout` milliseconds
 * with the error that `explain` then gives.
 */
export async function withDeadline<Value>(
  limits: { timeout: number; signal: AbortSignal | undefined; explain(): Error },
  work: (controller: AbortController) => Promise<Value>,
): Promise<Value> {
  limits.signal?.throwIfAborted();
  const controller = new AbortController();
  const timer = setTimeout(() => controller.abort(limits.explain()), limits.timeout);
  const stopListening = onAbort(limits.signal, (reason) => controller.abort(reason));
  try {
    return await work(controller);
  } finally {
    clearTimeout(timer);
    stopListening();
  }
}
