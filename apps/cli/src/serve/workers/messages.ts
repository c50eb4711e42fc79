import type { Configuration } from '../configuration/configuration.ts';
import type { Addresses } from '../node.ts';

export const HEARTBEAT_INTERVAL = 500;

export type ToWorker =
  | { readonly type: 'start'; readonly configuration: Configuration; readonly number: number }
  /** Asks for the worker's own metrics. */
  | { readonly type: 'report' }
  /** Those of all workers, in answer to `scrape`. */
  | { readonly type: 'metrics'; readonly text: string };

export type FromWorker =
  /** A message that came before this one would have been lost. */
  | { readonly type: 'waiting' }
  | { readonly type: 'started'; readonly addresses: Addresses }
  | { readonly type: 'failed'; readonly reason: string; readonly isUsageError: boolean }
  /** Sent at every `HEARTBEAT_INTERVAL`, for as long as the worker's event loop turns. */
  | { readonly type: 'alive' }
  | { readonly type: 'scrape' }
  | { readonly type: 'metrics'; readonly text: string };
