import type { Route } from '@sealane/wire';
import type { RouteClaims } from './agent.ts';

interface RouteOwner {
  isUsing(route: Route, now: number): boolean;
}

/**
 * Which session gets the packets from each route. A port that a departed peer had may pass to a
 * new one, but a peer that forges another's address cannot take a route that is in use.
 */
export class RouteTable<Owner extends RouteOwner> {
  readonly #owners = new Map<string, Owner>();

  ownerOf(route: Route): Owner | undefined {
    return this.#owners.get(route.key);
  }

  claimsOf(owner: Owner): RouteClaims {
    return {
      claim: (route, now) => {
        const present = this.ownerOf(route);
        if (present !== owner && present?.isUsing(route, now)) return false;
        this.#owners.set(route.key, owner);
        return true;
      },
      release: (route) => {
        if (this.ownerOf(route) === owner) this.#owners.delete(route.key);
      },
    };
  }
}
