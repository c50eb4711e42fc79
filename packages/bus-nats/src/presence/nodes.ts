import type { Msg, NatsConnection } from '@nats-io/transport-node';
import { z } from 'zod';
import type { Link } from '../connection/link.ts';
import { nodeIdSchema, parseJson } from '../json.ts';
import type { Subjects } from '../subjects.ts';

/** A node is dead after this many of our own heartbeats without one of its. */
const MAX_SILENT_TICKS = 6;

const heartbeatSchema = z.object({
  node: nodeIdSchema,
  /** Rises by one, so that any other step shows that messages were lost. */
  count: z.number(),
  leaving: z.boolean().optional(),
});

export interface NodeEvents {
  /** The node is new to us, or some of what it sent may not have come. */
  onUnsure(node: string): void;
  onGone(node: string): void;
}

/** Which other gateways are alive. It counts ticks, so clocks need not agree. */
export class Nodes {
  readonly #self: string;
  readonly #link: Link;
  readonly #subject: string;
  readonly #events: NodeEvents;
  readonly #others = new Map<string, { count: number | undefined; silence: number }>();
  #count = 0;

  constructor(self: string, link: Link, subjects: Subjects, events: NodeEvents) {
    this.#self = self;
    this.#link = link;
    this.#subject = subjects.heartbeats;
    this.#events = events;
    link.listen(this.#subject, (message) => this.#handleHeartbeat(message));
  }

  get others(): string[] {
    return [...this.#others.keys()];
  }

  has(node: string): boolean {
    return this.#others.has(node);
  }

  /** Learns of the others from whichever answers first. */
  async introduce(connection: NatsConnection, timeout: number): Promise<void> {
    const answer = await connection
      .request(this.#subject, this.#heartbeat(), { timeout })
      .catch(() => undefined);
    for (const node of (answer && parseJson(z.array(nodeIdSchema), answer.string())) ?? []) {
      if (node !== this.#self && !this.has(node)) this.doubt(node);
    }
  }

  /** Has the node's next heartbeat reported as unsure. */
  doubt(node: string): void {
    this.#others.set(node, { count: undefined, silence: this.#others.get(node)?.silence ?? 0 });
  }

  tick(): void {
    this.#link.send(this.#subject, this.#heartbeat());
    for (const [node, state] of this.#others) {
      // While we hear nobody, silence says nothing of them.
      if (!this.#link.connected) state.silence = 0;
      else if (++state.silence > MAX_SILENT_TICKS) this.#forget(node);
    }
  }

  /** Both we and the others may have missed something. */
  recover(): void {
    for (const node of this.#others.keys())
      this.#others.set(node, { count: undefined, silence: 0 });
    this.#count++;
    this.#link.send(this.#subject, this.#heartbeat());
  }

  leave(): void {
    this.#link.send(this.#subject, this.#heartbeat(true));
  }

  #heartbeat(leaving?: true): string {
    return JSON.stringify({ node: this.#self, count: ++this.#count, leaving });
  }

  #handleHeartbeat(message: Msg): void {
    const heartbeat = parseJson(heartbeatSchema, message.string());
    if (!heartbeat) return;
    const { node, count, leaving } = heartbeat;
    if (leaving) {
      this.#forget(node);
      return;
    }
    const unbroken = this.#others.get(node)?.count === count - 1;
    this.#others.set(node, { count, silence: 0 });
    if (message.reply) this.#link.send(message.reply, JSON.stringify([this.#self, ...this.others]));
    if (!unbroken) this.#events.onUnsure(node);
  }

  #forget(node: string): void {
    if (this.#others.delete(node)) this.#events.onGone(node);
  }
}
