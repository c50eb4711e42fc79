import type { Channel, Peer, SecurityOptions } from '@sealane/runtime';
import type { FastifyBaseLogger } from 'fastify';

/** `app.sealane`. */
export interface Gateway {
  readonly webrtcPort: number;
  readonly sctpPort: number | undefined;

  /**
   * Fails `/readyz`, refuses new peers, and sends SDK clients to another node. Other peers may
   * stay for `linger` milliseconds, 0 by default. Resolves when all have gone.
   */
  drain(options?: { linger?: number }): Promise<void>;

  /** As on a `Listener`, for DTLS over SCTP. If it throws, nothing has changed. */
  updateCertificates(options: Partial<SecurityOptions>): void;

  /** What `/metrics` serves, also where that route is off. */
  metrics(): Promise<string>;
  /** @internal For what `serve` refuses before it reaches a route. */
  countRefusal(code: string): void;
}

/** Who a caller has proved to be. A token and a certificate of one name are two identities. */
export interface Identity {
  readonly kind: 'token' | 'certificate' | 'anonymous';
  readonly name: string;
}

/** They follow each refresh, so ask when it matters. */
export interface Rights {
  mayPublish(room: string): boolean;
  maySubscribe(room: string): boolean;
}

export interface ChannelContext<Params = Record<string, string>> {
  readonly params: Params;
  readonly identity: Identity;
  /** Of the current token, or of the hook's grant. Otherwise empty. */
  readonly claims: Readonly<Record<string, unknown>>;
  readonly rights: Rights;
  readonly peer: Peer;
  /** Fastify's logger, with the peer and the label bound. */
  readonly log: FastifyBaseLogger;
}

export interface ChannelRouteOptions {
  /** The rights on the label that a caller must have. Default both; `[]` asks for none. */
  needs?: readonly ('publish' | 'subscribe')[];
}

/** Serves one channel, which is closed when the handler returns or throws. */
export type ChannelHandler<Params = Record<string, string>> = (
  channel: Channel,
  context: ChannelContext<Params>,
) => unknown;

/** `'game/:id/*'` gives `{ id: string; '*': string }`. */
export type PatternParams<Pattern extends string> = string extends Pattern
  ? Record<string, string>
  : { [Name in ParamName<Pattern>]: string };

type ParamName<Pattern extends string> = Pattern extends `${infer Head}/${infer Rest}`
  ? ParamName<Head> | ParamName<Rest>
  : Pattern extends `:${infer Name}`
    ? Name
    : Extract<Pattern, '*'>;

declare module 'fastify' {
  interface FastifyInstance {
    readonly sealane: Gateway;

    /**
     * Routes channels by label. `:name` takes one segment, and a final `*` takes the rest.
     *
     * @example
     * app.channel('game/:id', async (channel, { params }) => {
     *   for await (const move of channel) await channel.send(play(params.id, move));
     * });
     */
    channel<Pattern extends string>(
      pattern: Pattern,
      handler: ChannelHandler<PatternParams<Pattern>>,
      options?: ChannelRouteOptions,
    ): this;
  }
}
