import type { crc32c } from '@sealane/checksum';
import type { CryptoProvider } from '@sealane/crypto';
import type { DataEvent, MessageOptions, Route, TransportEvent } from '@sealane/wire';

export type HmacAlgorithm = 'sha256' | 'sha1';

/** Times are milliseconds. */
export interface SctpTimers {
  /** RTO.Initial. Default 1000. */
  readonly initialRto: number;
  /** RTO.Min. Default 400, which outlasts a peer's 200 ms delayed SACK. */
  readonly minRto: number;
  /** RTO.Max. Default 10,000. */
  readonly maxRto: number;
  /** HB.interval. Default 30,000; Infinity sends none. */
  readonly heartbeatInterval: number;
  /** SACK.Delay. Default 200, and 500 at most. */
  readonly delayedAck: number;
  /** Max.Init.Retransmits. Default 8. */
  readonly maxInitRetransmissions: number;
  /** Association.Max.Retrans. Default 10. */
  readonly maxRetransmissions: number;
  /** Path.Max.Retrans: with more timeouts in a row, a path is inactive. Default 5. */
  readonly maxPathRetransmissions: number;
  /** Valid.Cookie.Life. Default 60,000. */
  readonly cookieLifetime: number;
}

export interface AuthenticationOptions {
  /**
   * The chunk types that the peer must authenticate. `'all'` is every type that can be. DATA does
   * not stand for I-DATA, nor FORWARD TSN for I-FORWARD-TSN: list both of each.
   */
  readonly chunkTypes: 'all' | readonly number[];
  /** Those that we use or accept, best first. SHA-1 is always listed on the wire (RFC 4895 §6.1). */
  readonly hmacs: readonly HmacAlgorithm[];
  /** @internal Adds SHA-1 to `hmacs`, but only for a peer that lists none of them. */
  readonly sha1AsLastResort?: boolean | undefined;
  /**
   * Anyone on the path can compute key 0. With this, the chunks that could make data vanish
   * unnoticed are discarded under it: both kinds of FORWARD TSN, RE-CONFIG and ASCONF.
   * SACKs stay under it until it is removed. It needs `chunkTypes: 'all'`.
   *
   * @internal
   */
  readonly distrustEmptyKey?: boolean | undefined;
}

export type SchedulerName = 'round-robin' | 'priority' | 'weighted-fair';

export interface WindowGrowthOptions {
  /** The largest window of one association, in bytes. */
  readonly limit: number;
  /** Bytes that associations take as they grow, and put back. Share one object among them. */
  readonly budget: { available: number };
}

/** What this side can ask of the peer (RFC 6525 §5.1.3, §5.1.5, §5.1.6). */
export type StreamRequest =
  /** An empty list means all streams. */
  | { readonly kind: 'incoming-reset'; readonly streamIds: readonly number[] }
  | { readonly kind: 'add-outgoing' | 'add-incoming'; readonly count: number };

/** `'reno'` is that of RFC 9260 §7.2. */
export type CongestionControlName = 'cubic' | 'reno';

/** RFC 9260 §5.4 and §8.2, RFC 7829. */
export type PathState = 'unconfirmed' | 'active' | 'potentially-failed' | 'inactive';

/** RFC 5061. `'set-primary'` asks the peer to send to that address of ours. */
export type AddressAction = 'add' | 'delete' | 'set-primary';

export interface SctpOptions {
  readonly crypto: CryptoProvider;
  /** Only `'dtls'` can announce, accept or send zero checksums (RFC 9653). */
  readonly lowerLayer: 'dtls' | 'udp' | 'ip';
  /** Default true under `'dtls'`. It cannot be turned on elsewhere. */
  readonly zeroChecksum?: boolean | undefined;
  /** The SCTP port. */
  readonly localPort: number;
  /** Of the SCTP packet, with the lower layers already subtracted. */
  readonly maxPacketSize: number;
  /**
   * Turns on path MTU discovery (RFC 8899), from `maxPacketSize` up to this. Give it only where the
   * lower layer sets don't-fragment. The buffer of `pollTransmit` must be as large.
   */
  readonly maxProbedPacketSize?: number | undefined;
  /**
   * Turns on multihoming: the peer is told of these IP addresses, up to 8, and its own are used.
   * With `authentication` they can be changed later (RFC 5061). Not under `'dtls'`.
   */
  readonly localAddresses?: readonly string[] | undefined;
  /** Default `'cubic'`. */
  readonly congestionControl?: CongestionControlName | undefined;
  /** Default 65535 each way. */
  readonly streams?: number | undefined;
  /** How far either side may add to them (RFC 6525 §5.2.5). Default `streams`. */
  readonly maxStreams?: number | undefined;
  /** Which stream sends next (RFC 8260 §3). Default `'weighted-fair'`. */
  readonly scheduler?: SchedulerName | undefined;
  /** In bytes. Default 1 MiB. */
  readonly receiveWindow?: number | undefined;
  /** Lets the window grow with the path. Without it, the window is fixed. */
  readonly windowGrowth?: WindowGrowthOptions | undefined;
  /**
   * An unfinished message that is next in order is delivered in parts once this many contiguous
   * bytes wait, or the window is short. Default 64 KiB. With 0, every contiguous run goes at once.
   */
  readonly partialDeliveryPoint?: number | undefined;
  /** I-DATA (RFC 8260). Default true. */
  readonly interleaving?: boolean | undefined;
  readonly adaptationIndication?: number | undefined;
  /** SCTP-AUTH (RFC 4895). A peer without it is refused if any chunk type is required. */
  readonly authentication?: AuthenticationOptions | undefined;
  /** Default true. With false, an INIT or COOKIE ECHO never ends or resets a live association. */
  readonly allowRestart?: boolean | undefined;
  /** Sees the peer's INIT or INIT ACK. A reason refuses the peer, and travels in the ABORT. */
  admit?(peer: PeerCapabilities): string | undefined;
  /** @internal To put in a faster one. */
  readonly crc32c?: typeof crc32c | undefined;
  readonly timers?: Partial<SctpTimers> | undefined;
  /** @internal Random by default. For tests of wrapping. */
  readonly initialTsn?: number | undefined;
}

export interface RemoteEnd {
  /** The SCTP port. */
  readonly port: number;
  /** Absent where the lower layer has no addresses. */
  readonly route?: Route | undefined;
}

export interface SctpEndpointOptions extends SctpOptions {
  /** Whether to accept associations that others begin. */
  readonly listen: boolean;
  /** Default 10,000. */
  readonly maxAssociations?: number | undefined;
}

export interface SctpMessageOptions extends MessageOptions {
  /**
   * Goes ahead of the messages of its stream that have not started. Until it has left, its stream
   * has strict priority over the others: chunk by chunk with I-DATA.
   */
  readonly urgent?: boolean | undefined;
}

/** What the peer announced in its INIT or INIT ACK. */
export interface PeerCapabilities {
  readonly adaptationIndication?: number | undefined;
  readonly authentication?:
    | { readonly chunkTypes: readonly number[]; readonly hmacs: readonly HmacAlgorithm[] }
    | undefined;
  /** Its Supported Extensions parameter (RFC 5061 §4.2.7). */
  readonly supportedChunkTypes: readonly number[];
  readonly interleaving: boolean;
  readonly partialReliability: boolean;
  readonly streamReset: boolean;
  readonly addressReconfiguration: boolean;
  /** It accepts zero checksums over DTLS. */
  readonly zeroChecksum: boolean;
}

export interface SctpDataEvent extends DataEvent {
  /** The SCTP-AUTH key of the packets that brought these bytes. A part never mixes keys. */
  readonly keyId: number | undefined;
}

/** Members, and not a union, so that the published types can leave them out. */
interface InternalEvents {
  /** @internal Once: a packet came under the `mistaken` secret of this key, and was discarded. */
  mistaken: { readonly type: 'peer-mistook-key'; readonly keyId: number };
}

export type SctpEvent =
  | Exclude<TransportEvent, DataEvent>
  | SctpDataEvent
  /** The peer restarted (RFC 9260 §5.2.4). What was queued or outstanding is lost. */
  | { readonly type: 'restarted' }
  /** Once for each `reconfigure`, in order. What the peer has accepted, it goes on to do. */
  | { readonly type: 'reconfigured'; readonly request: StreamRequest; readonly accepted: boolean }
  /** Either side has added streams. These are the new totals. */
  | { readonly type: 'streams-added'; readonly outgoing: number; readonly incoming: number }
  /** With `localAddresses`: a path has appeared, changed its state, or gone. */
  | {
      readonly type: 'path';
      readonly localHost: string;
      readonly remoteHost: string;
      readonly state: PathState | 'removed';
    }
  /** Once for each `changeAddress`, in order. */
  | {
      readonly type: 'address-change';
      readonly action: AddressAction;
      readonly localHost: string;
      readonly performed: boolean;
    }
  /** Once after each `notifyWhenDry`: nothing is queued or outstanding. */
  | { readonly type: 'sender-dry' }
  /** The first verified packet under this key has arrived. */
  | { readonly type: 'peer-used-key'; readonly keyId: number }
  | InternalEvents[keyof InternalEvents];

/** Packets and chunks that were thrown away, by cause. */
export interface SctpDiscards {
  readonly checksum: number;
  readonly malformed: number;
  readonly verificationTag: number;
  /** A required AUTH chunk was missing, or its key, algorithm or HMAC was wrong. */
  readonly authentication: number;
  /** Forged, stale or superseded. */
  readonly cookie: number;
  /** Packets that belong to no association. */
  readonly outOfTheBlue: number;
  /** DATA chunks beyond the receive window. */
  readonly window: number;
  /** DATA chunks that had arrived before. */
  readonly duplicate: number;
}

export interface PathStats {
  readonly route: Route | undefined;
  readonly state: PathState;
  readonly primary: boolean;
  /** New data goes this way. */
  readonly current: boolean;
  readonly maxPacketSize: number;
  readonly smoothedRoundTripTime: number | undefined;
  readonly retransmissionTimeout: number;
  readonly congestionWindow: number;
  readonly bytesInFlight: number;
}

export interface SctpStats {
  readonly packetsSent: number;
  readonly packetsReceived: number;
  /** Of whole packets. */
  readonly bytesSent: number;
  readonly bytesReceived: number;
  readonly messagesSent: number;
  readonly messagesReceived: number;
  /** Of this side's messages. */
  readonly messagesAbandoned: number;
  /** DATA chunks sent again, for whatever reason. */
  readonly retransmissions: number;
  readonly fastRetransmits: number;
  readonly tailLossProbes: number;
  readonly retransmissionTimeouts: number;
  readonly discards: SctpDiscards;
  readonly checksumsComputed: { readonly sent: number; readonly received: number };
  /** Packets that carried a zero checksum (RFC 9653) instead. */
  readonly checksumsSaved: { readonly sent: number; readonly received: number };
  readonly paths: readonly PathStats[];
  /** This and the next three are of the current path. Undefined until it has been measured. */
  readonly smoothedRoundTripTime: number | undefined;
  readonly retransmissionTimeout: number;
  readonly congestionWindow: number;
  readonly bytesInFlight: number;
  /** What is free of ours. */
  readonly receiveWindow: number;
  readonly peerReceiveWindow: number;
}
