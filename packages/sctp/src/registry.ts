import type { Route } from '@sealane/wire';
import type { Association } from './association.ts';
import type { VerificationTag } from './packet/numbers.ts';

interface Entry {
  readonly tag: VerificationTag;
  readonly routes: readonly Route[];
}

/** Finds an endpoint's associations. One that has closed is no longer found. */
export class Registry {
  readonly #entries = new Map<Association, Entry>();
  readonly #byTag = new Map<VerificationTag, Association>();
  readonly #byAddress = new Map<string, Association>();

  get size(): number {
    return this.#entries.size;
  }

  findByTag(tag: VerificationTag): Association | undefined {
    return unlessClosed(this.#byTag.get(tag));
  }

  findByAddress(route: Route, sctpPort: number): Association | undefined {
    return unlessClosed(this.#byAddress.get(addressOf(route, sctpPort)));
  }

  /** Files it under its present tag and routes, which a restart or a NAT may have changed. */
  update(association: Association): void {
    const { localTag: tag, confirmedRoutes: routes } = association;
    const entry = this.#entries.get(association);
    if (entry && entry.tag === tag && entry.routes === routes) return;
    this.remove(association);
    if (tag === undefined) return;
    this.#entries.set(association, { tag, routes });
    this.#byTag.set(tag, association);
    for (const route of routes) {
      // Of a peer's many addresses, none takes the place of another association.
      if (routes.length > 1 && this.findByAddress(route, association.remotePort)) continue;
      this.#byAddress.set(addressOf(route, association.remotePort), association);
    }
  }

  remove(association: Association): void {
    const entry = this.#entries.get(association);
    if (!entry) return;
    this.#entries.delete(association);
    if (this.#byTag.get(entry.tag) === association) this.#byTag.delete(entry.tag);
    for (const route of entry.routes) {
      const address = addressOf(route, association.remotePort);
      if (this.#byAddress.get(address) === association) this.#byAddress.delete(address);
    }
  }
}

function addressOf(route: Route, sctpPort: number): string {
  return `${route.key} ${sctpPort}`;
}

function unlessClosed(association: Association | undefined): Association | undefined {
  return association?.localTag === undefined ? undefined : association;
}
