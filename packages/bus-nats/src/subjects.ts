import { digest } from '@sealane/rooms';

/** What stands for a room in a subject. No name can be a wildcard, or part of another's subject. */
export type RoomToken = string & { readonly brand: 'RoomToken' };

export function roomToken(room: string): RoomToken {
  return digest(room) as RoomToken;
}

/** Every name that a deployment uses in NATS. See docs/internals/nats-bus.md. */
export class Subjects {
  readonly #namespace: string;
  readonly messageStream: string;
  readonly ledgerStream: string;
  readonly inbox: string;
  readonly heartbeats: string;

  constructor(namespace: string) {
    this.#namespace = namespace;
    this.messageStream = `${namespace}_messages`;
    this.ledgerStream = `${namespace}_ledger`;
    this.inbox = `${namespace}.inbox`;
    this.heartbeats = `${namespace}.heartbeats`;
  }

  /** The epoch is in the subject, so that a node which holds an old one can store nothing. */
  store(epoch: string, room: RoomToken | '*'): string {
    return `${this.#namespace}.store.${epoch}.${room}`;
  }

  /** Where the server repeats each message once it is stored. */
  stored(room: RoomToken): string {
    return `${this.#namespace}.stored.*.${room}`;
  }

  get republish(): { src: string; dest: string } {
    return { src: `${this.#namespace}.store.>`, dest: `${this.#namespace}.stored.>` };
  }

  /** Reads a subject of `store` or `stored`. */
  epochOf(subject: string): string | undefined {
    return subject.split('.')[2];
  }

  ledger(epoch: string, room: RoomToken | '*'): string {
    return `${this.#namespace}.ledger.${epoch}.${room}`;
  }

  broadcast(room: RoomToken): string {
    return `${this.#namespace}.broadcast.${room}`;
  }

  presence(room: RoomToken): string {
    return `${this.#namespace}.presence.${room}`;
  }

  rollCall(nodeId: string): string {
    return `${this.#namespace}.node.${nodeId}.members`;
  }

  ask(nodeId: string): string {
    return `${this.#namespace}.node.${nodeId}.ask`;
  }
}
