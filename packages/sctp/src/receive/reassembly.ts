import type { DataChunk } from '../packet/data.ts';
import type { KeyId, Tsn } from '../packet/numbers.ts';

/** Finds the message that a fragment belongs to. DATA and I-DATA do it differently. */
export interface Reassembly {
  /** About the bytes that its own tables take. */
  readonly bookkeeping: number;
  /** Takes each chunk once. It holds window until it is delivered or dropped. */
  add(chunk: DataChunk, keyId: KeyId | undefined): void;
  /** Nothing more will come up to this TSN. */
  settleThrough?(cumulativeTsn: Tsn): void;
  /** Nothing more will come at all. */
  close?(): void;
}
