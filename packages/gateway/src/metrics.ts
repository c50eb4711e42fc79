import type { Transport } from '@sealane/rooms';
import { Counter, Gauge, Registry } from 'prom-client';
import type { Refused } from './limits.ts';

const TRANSPORTS: readonly Transport[] = ['webrtc', 'dtls-sctp', 'rfc6083', 'websocket', 'http'];

/** Totals since a connection began. */
export interface Traffic {
  readonly bytesSent: number;
  readonly bytesReceived: number;
  readonly retransmissions?: number;
  readonly rekeys?: number;
}

interface Source {
  traffic(): Traffic;
}

const TRAFFIC_COUNTERS: readonly (readonly [keyof Traffic, name: string, help: string])[] = [
  ['bytesSent', 'sealane_sent_bytes_total', 'Bytes sent to peers'],
  ['bytesReceived', 'sealane_received_bytes_total', 'Bytes received from peers'],
  ['retransmissions', 'sealane_retransmissions_total', 'SCTP chunks sent again'],
  ['rekeys', 'sealane_rekeys_total', 'Completed rekeys of DTLS over SCTP peers'],
];

/** Connections count for themselves and are read at each scrape, so a packet costs nothing here. */
export class Metrics {
  /** Our own, so that neither the application's metrics nor a second gateway's clash with these. */
  readonly #registry = new Registry();
  readonly #sources = new Map<Source, { readonly transport: Transport; counted?: Traffic }>();
  readonly #peers = new Gauge(this.#describe('sealane_peers', 'Peers now', 'transport'));
  readonly #refusals = new Counter(
    this.#describe('sealane_refusals_total', 'Refused requests, peers and messages', 'code'),
  );
  readonly #cutOffs = new Counter(
    this.#describe('sealane_cutoffs_total', 'Peers that the gateway ended', 'code'),
  );
  readonly #traffic = TRAFFIC_COUNTERS.map(([field, name, help]) => ({
    field,
    counter: new Counter(this.#describe(name, help, 'transport')),
  }));

  constructor() {
    for (const transport of TRANSPORTS) {
      this.#peers.set({ transport }, 0);
      for (const { counter } of this.#traffic) counter.inc({ transport }, 0);
    }
  }

  readonly refused: Refused = (code) => this.#refusals.inc({ code });

  cutOff(code: SealaneErrorCode): void {
    this.#cutOffs.inc({ code });
  }

  watch(source: Source, transport: Transport): void {
    this.#sources.set(source, { transport });
    this.#peers.inc({ transport });
  }

  retire(source: Source, transport: Transport): void {
    this.#count(source);
    this.#sources.delete(source);
    this.#peers.dec({ transport });
  }

  watchCertificate(expiry: () => Date): void {
    new Gauge({
      name: 'sealane_certificate_expiry_timestamp_seconds',
      help: 'When the certificate of the DTLS over SCTP listener expires',
      registers: [this.#registry],
      collect() {
        this.set(expiry().getTime() / 1000);
      },
    });
  }

  /** In Prometheus's text format. */
  render(): Promise<string> {
    for (const source of this.#sources.keys()) this.#count(source);
    return this.#registry.metrics();
  }

  /** Adds what is new since the source was last read. */
  #count(source: Source): void {
    const entry = this.#sources.get(source);
    if (!entry) return;
    const traffic = source.traffic();
    for (const { field, counter } of this.#traffic) {
      const growth = (traffic[field] ?? 0) - (entry.counted?.[field] ?? 0);
      if (growth > 0) counter.inc({ transport: entry.transport }, growth);
    }
    entry.counted = traffic;
  }

  #describe(name: string, help: string, label: string): MetricDescription {
    return { name, help, labelNames: [label], registers: [this.#registry] };
  }
}

interface MetricDescription {
  name: string;
  help: string;
  labelNames: string[];
  registers: Registry[];
}
