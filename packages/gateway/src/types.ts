import type {
  Channel,
  ListenOptions,
  Peer,
  PeerIdentity,
  WebRtcListenOptions,
} from '@sealane/runtime';
import type { FastifyBaseLogger } from 'fastify';

export interface GatewayOptions {
  /** The listener for browsers. By default it takes a free UDP port on every address. */
  webrtc?: WebRtcListenOptions;
  /** The listener for DTLS over SCTP. Off if absent. */
  sctp?: Omit<ListenOptions, 'channels'>;
  /** Origins of other sites whose pages may connect, such as `https://app.example`. */
  origins?: readonly string[];
  /** Whether a label that no route takes names a room. Default true. */
  rooms?: boolean | RoomOptions;
  /** Goes before the paths of the HTTP routes. */
  prefix?: string;
}

export interface RoomOptions {
  /** A member is closed when more than this is waiting for it. Default 32 MiB. */
  maxQueuedBytes?: number;
}

/** The UDP ports that are bound. */
export interface Gateway {
  readonly webrtcPort: number;
  readonly sctpPort: number | undefined;
}

export interface ChannelContext<Params = Record<string, string>> {
  readonly params: Params;
  readonly identity: PeerIdentity;
  readonly peer: Peer;
  /** Fastify's logger, with the peer and the label bound. */
  readonly log: FastifyBaseLogger;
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
    ): this;
  }
}
