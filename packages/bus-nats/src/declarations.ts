// What others need without loading the NATS client.
import type { HistoryLimits } from '@sealane/rooms';

export { NATS_ERRORS } from './error-codes.ts';

/** How to reach NATS, through which gateways share their rooms. */
export interface NatsOptions {
  /** Such as `nats://10.0.0.5:4222`. `tls://` insists on TLS. */
  servers: string | readonly string[];
  /** Keeps deployments that share a NATS apart: letters, digits, `-` and `_`. Default `sealane`. */
  namespace?: string;
  /** How many servers of a NATS cluster hold the history. Default: as it is, and 1 at first. */
  replicas?: number;
  /** The contents of a `.creds` file. */
  credentials?: string | Uint8Array;
  token?: string;
  user?: string;
  password?: string;
  /** Insists on TLS. All are PEM; `cert` and `key` are this client's own. */
  tls?: { ca?: string | Uint8Array; cert?: string | Uint8Array; key?: string | Uint8Array };
}

export interface BusOptions {
  /** Without it, the bus is this process's own. */
  readonly nats?: NatsOptions;
  readonly history: HistoryLimits;
  /** The limits that nobody chose. A history that exists keeps its own values of them. */
  readonly defaulted?: readonly (keyof HistoryLimits)[];
  /** How long opening may take, in milliseconds. */
  readonly startTimeout?: number;
}
