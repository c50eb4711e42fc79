import type { Addon, Handle } from './addon.ts';

const MAX_HASH_LENGTH = 64;
const PUBLIC_KEY_LENGTHS = { X25519: 32, 'P-256': 65 } as const;
const SECRET_LENGTH = 32;
/** No object has this handle, so the addon refuses it. */
const DESTROYED = 0;

/** A context that is dropped without `destroy` is freed, and its key wiped, once it is collected. */
const undestroyed = new FinalizationRegistry<{ addon: Addon; handle: Handle }>(
  ({ addon, handle }) => addon.destroy(handle),
);

class Context {
  protected readonly addon: Addon;
  protected handle: Handle;

  constructor(addon: Addon, handle: Handle) {
    this.addon = addon;
    this.handle = handle;
    undestroyed.register(this, { addon, handle }, this);
  }

  destroy(): void {
    if (this.handle === DESTROYED) return;
    undestroyed.unregister(this);
    this.addon.destroy(this.handle);
    this.handle = DESTROYED;
  }
}

/** Reuse the nonce and the additional data: V8 moves each new small array off its heap for us. */
export class NativeAead extends Context {
  constructor(addon: Addon, algorithm: string, key: Uint8Array) {
    super(addon, addon.createAead(algorithm, key));
  }

  seal(
    nonce: Uint8Array,
    additionalData: Uint8Array,
    buffer: Uint8Array,
    offset: number,
    length: number,
  ): void {
    this.addon.seal(this.handle, nonce, additionalData, buffer, offset, length);
  }

  open(
    nonce: Uint8Array,
    additionalData: Uint8Array,
    buffer: Uint8Array,
    offset: number,
    length: number,
  ): boolean {
    return this.addon.open(this.handle, nonce, additionalData, buffer, offset, length);
  }
}

export class NativeMask extends Context {
  constructor(addon: Addon, algorithm: string, key: Uint8Array) {
    super(addon, addon.createMask(algorithm, key));
  }

  compute(buffer: Uint8Array, offset: number): number {
    return this.addon.computeMask(this.handle, buffer, offset);
  }
}

export class NativeMac extends Context {
  readonly length: number;

  constructor(addon: Addon, algorithm: string, key: Uint8Array, length: number) {
    super(addon, addon.createMac(algorithm, key));
    this.length = length;
  }

  compute(
    buffer: Uint8Array,
    offset: number,
    length: number,
    output: Uint8Array,
    outputOffset: number,
  ): void {
    this.addon.computeMac(this.handle, buffer, offset, length, output, outputOffset);
  }
}

/** A copy from here costs less than an array that the addon makes, or one that it has to pin. */
const digest = new Uint8Array(MAX_HASH_LENGTH);

function takeDigest(length: number): Uint8Array {
  const copy = digest.slice(0, length);
  digest.fill(0);
  return copy;
}

/** An ephemeral key, which is wiped as soon as it has given a secret. */
export class NativeKeyShare extends Context {
  readonly publicKey: Uint8Array;

  constructor(addon: Addon, group: keyof typeof PUBLIC_KEY_LENGTHS) {
    const publicKey = new Uint8Array(PUBLIC_KEY_LENGTHS[group]);
    super(addon, addon.createKeyShare(group, publicKey));
    this.publicKey = publicKey;
  }

  finish(answer: Uint8Array): Uint8Array | undefined {
    if (!this.addon.deriveSecret(this.handle, answer, digest, 0)) return undefined;
    this.destroy();
    return takeDigest(SECRET_LENGTH);
  }
}

/** The point for `verifyP256`. Undefined for any other key, and for a malformed certificate. */
export function readP256Key(addon: Addon, certificate: Uint8Array): Uint8Array | undefined {
  const point = new Uint8Array(PUBLIC_KEY_LENGTHS['P-256']);
  return addon.readP256Key(certificate, point) ? point : undefined;
}

export function hash(addon: Addon, algorithm: string, data: Uint8Array): Uint8Array {
  return takeDigest(addon.hash(algorithm, data, digest, 0));
}

export function hmac(
  addon: Addon,
  algorithm: string,
  key: Uint8Array,
  data: Uint8Array,
): Uint8Array {
  return takeDigest(addon.hmac(algorithm, key, data, digest, 0));
}
