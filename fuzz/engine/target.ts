export interface Target {
  /** Throws if the input shows a fault. Returns what it fed, so that its memory can be weighed. */
  run(input: Uint8Array): unknown;
  /** Inputs to start from. */
  seeds(): Uint8Array[];
  /** Text that mutations may put in. */
  readonly words?: readonly string[];
  /** In bytes: what may be alive after one input, the target's own scaffolding included. */
  readonly memoryLimit: number;
}
