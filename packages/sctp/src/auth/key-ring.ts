import { copyBytes, EMPTY_BYTES, invalidArgument } from '@sealane/wire';
import type { KeyId } from '../packet/numbers.ts';

/** The endpoint pair shared keys of RFC 4895 §6.1. At first there is key 0, which is empty. */
export class KeyRing {
  readonly #secrets = new Map([[0 as KeyId, EMPTY_BYTES]]);
  #activeKeyId = 0 as KeyId;
  #mistaken: { readonly id: KeyId; readonly secret: Uint8Array } | undefined;

  get activeKeyId(): KeyId {
    return this.#activeKeyId;
  }

  secret(id: KeyId): Uint8Array | undefined {
    return this.#secrets.get(id);
  }

  /** What a misconfigured peer would hold in place of this key. It proves nothing. */
  mistakenSecret(id: KeyId): Uint8Array | undefined {
    return this.#mistaken?.id === id ? this.#mistaken.secret : undefined;
  }

  forgetMistaken(): void {
    this.#mistaken?.secret.fill(0);
    this.#mistaken = undefined;
  }

  /** The key for a chunk that asks for `wanted`: that one while it exists, else the active one. */
  choose(wanted: KeyId | undefined): KeyId {
    return wanted !== undefined && this.#secrets.has(wanted) ? wanted : this.#activeKeyId;
  }

  add(id: KeyId, secret: Uint8Array, mistaken?: Uint8Array): void {
    this.forgetMistaken();
    this.#mistaken = mistaken && { id, secret: copyBytes(mistaken) };
    this.#secrets.get(id)?.fill(0);
    this.#secrets.set(id, copyBytes(secret));
  }

  activate(id: KeyId): void {
    if (!this.#secrets.has(id)) throw invalidArgument(`there is no key ${id}: add it first`);
    this.#activeKeyId = id;
  }

  remove(id: KeyId): void {
    if (id === this.#activeKeyId) {
      throw invalidArgument(`key ${id} is active: activate another before removing it`);
    }
    this.#secrets.get(id)?.fill(0);
    this.#secrets.delete(id);
  }

  wipe(): void {
    this.forgetMistaken();
    for (const secret of this.#secrets.values()) secret.fill(0);
  }
}
