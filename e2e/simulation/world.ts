import type { Network } from '@sealane/simulator';
import type { Configuration } from './configuration.ts';
import type { Journal } from './journal.ts';
import type { Model } from './model.ts';

/** What the parts of one run have in common. */
export interface World {
  readonly configuration: Configuration;
  readonly network: Network;
  readonly journal: Journal;
  readonly model: Model;
}
