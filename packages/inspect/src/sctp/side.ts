import type { Role, SideReport } from '../findings.ts';
import { formatAddress } from '../words.ts';
import type { Place } from './packet.ts';

const MAX_ADDRESSES = 16;

/** One end of an association, and the account of what it sent. */
export class Side {
  readonly role: Role;
  /** For a sentence. */
  readonly name: string;
  readonly port: number;
  readonly peer: Side;
  packets = 0;
  dataChunks = 0;
  dataBytes = 0;
  retransmissions = 0;
  lateChunks = 0;
  readonly #places: Place[] = [];

  /** Makes the other end too, unless it is given. */
  constructor(role: Role, port: number, peer: Side | { role: Role; port: number }) {
    this.role = role;
    this.name = role.length === 1 ? `side ${role}` : `the ${role}`;
    this.port = port;
    this.peer = peer instanceof Side ? peer : new Side(peer.role, peer.port, this);
  }

  /** Whether this is a further place, besides one that was known. */
  addPlace(place: Place): boolean {
    const places = this.#places;
    const isKnown = places.some(
      ({ host, udpPort }) => host === place.host && udpPort === place.udpPort,
    );
    return !isKnown && places.length < MAX_ADDRESSES && places.push(place) > 1;
  }

  report(): SideReport {
    const { role, port, packets, dataChunks, dataBytes, retransmissions, lateChunks } = this;
    const addresses = this.#places.map(describePlace);
    return { role, port, addresses, packets, dataChunks, dataBytes, retransmissions, lateChunks };
  }
}

export function describePlace({ host, udpPort }: Place): string {
  return udpPort === undefined ? host : formatAddress(host, udpPort);
}
