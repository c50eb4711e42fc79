/** Which code does the work that each packet needs. */
export interface Backend {
  /** `native` is the C addon. `fallback` does all the same on `node:crypto` and `node:dgram`. */
  readonly name: 'native' | 'fallback';
  /** One line for a log: which one runs, why, and how to get the other. */
  readonly description: string;
}
