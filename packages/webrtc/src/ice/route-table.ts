import type { Route } from '@sealane/wire';
import type { RouteClaims } from './agent.ts';

interface RouteOwner {
  isUsing(route: Route, now: number): boolean;
}

/**
 * Which session gets the packets from each route. A port that a departed peer had may pass to a
 * new one, but a peer that forges another's address cannot take a route that is in use, nor keep
 * one that it took during a silence.
 */
export class RouteTable<Owner extends RouteOwner> {
  readonly #owners = new Map<string, Owner>();
  readonly #proven = new Set<string>();

  ownerOf(route: Route): Owner | undefined {
    return this.#owners.get(route.key);
  }

  claimsOf(owner: Owner): RouteClaims {
    return {
      claim: (route, now, proven = false) => {
        const present = this.ownerOf(route);
        const outweighs = proven && !this.#proven.has(route.key);
        if (present !== owner && !outweighs && present?.isUsing(route, now)) return false;
        this.#owners.set(route.key, owner);
        if (proven) this.#proven.add(route.key);
        else this.#proven.delete(route.key);
        return true;
      },
      release: (route) => {
        if (this.ownerOf(route) !== owner) return;
        this.#owners.delete(route.key);
        this.#proven.delete(route.key);
      },
    };
  }
}
