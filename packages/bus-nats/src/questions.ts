import { type Msg, type NatsConnection, RequestError } from '@nats-io/transport-node';
import type { Answerer, BusLog, Json } from '@sealane/rooms';
import { busUnavailable, nodeFailed, tooLargeForNats } from '@sealane/rooms';
import { z } from 'zod';
import type { Link } from './connection/link.ts';
import { nodeIdSchema, parseJson } from './json.ts';
import type { Nodes } from './presence/nodes.ts';
import type { Subjects } from './subjects.ts';

const questionSchema = z.object({ request: z.json() });
const replySchema = z.object({ answer: z.json().optional(), failed: z.boolean().optional() });

type Reply = { answer?: Json; failed?: boolean };

/** A handler may have work of its own to wait for, such as fetching keys. */
const ANSWER_TIMEOUT = 10_000;

export interface QuestionParts {
  readonly self: string;
  readonly connection: NatsConnection;
  readonly link: Link;
  readonly nodes: Nodes;
  readonly subjects: Subjects;
  readonly log: BusLog;
}

/** Requests from one node to another. None is sent twice. */
export class Questions {
  handler: Answerer | undefined;
  readonly #parts: QuestionParts;

  constructor(parts: QuestionParts) {
    this.#parts = parts;
    parts.link.listen(parts.subjects.ask(parts.self), (message) => void this.#serve(message));
  }

  async ask(node: string, request: Json): Promise<Json | undefined> {
    this.#parts.link.checkOpen();
    // The id comes from a client, and goes into a subject.
    if (!nodeIdSchema.safeParse(node).success) return undefined;
    const reply = await (node === this.#parts.self
      ? this.#reply(request)
      : this.#send(node, request));
    if (reply.failed) throw nodeFailed();
    return reply.answer;
  }

  async #send(node: string, request: Json): Promise<Reply> {
    const { connection, link, nodes, subjects } = this.#parts;
    const payload = Buffer.from(JSON.stringify({ request }));
    if (payload.length > link.maxPayload) throw tooLargeForNats(payload.length, link.maxPayload);
    await link.flush();
    try {
      const reply = await connection.request(subjects.ask(node), payload, {
        timeout: ANSWER_TIMEOUT,
      });
      return parseJson(replySchema, reply.string()) ?? { failed: true };
    } catch (error) {
      link.checkOpen();
      // A node that was heard lately may only be reconnecting.
      if (error instanceof RequestError && error.isNoResponders() && !nodes.has(node)) return {};
      throw busUnavailable('the gateway that was asked does not answer', error);
    }
  }

  async #serve(message: Msg): Promise<void> {
    const { link } = this.#parts;
    const question = parseJson(questionSchema, message.string());
    if (!question || !message.reply) return;
    const reply = JSON.stringify(await this.#reply(question.request));
    const fits = Buffer.byteLength(reply) <= link.maxPayload;
    link.send(message.reply, fits ? reply : JSON.stringify({ failed: true }));
  }

  async #reply(request: Json): Promise<Reply> {
    try {
      return { answer: await this.handler?.(request) };
    } catch (error) {
      this.#parts.log.error({ err: error }, 'could not answer a request');
      return { failed: true };
    }
  }
}
