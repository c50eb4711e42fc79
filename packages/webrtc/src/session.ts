import type { DtlsRole, DtlsSecurity, DtlsStats } from '@sealane/dtls';
import type { SctpStats } from '@sealane/sctp';
import {
  type MessageOptions,
  type MessageSource,
  NEVER,
  type PacketTap,
  type Route,
  SealaneError,
  type SendStream,
  type StreamObserver,
  type StreamOptions,
  type StreamTransport,
} from '@sealane/wire';
import { Connection } from './connection.ts';
import type { WebRtcEvent } from './events.ts';
import { formatFingerprint } from './fingerprint.ts';
import type { IceAgent, IceStats } from './ice/agent.ts';
import { Checks } from './ice/checks.ts';
import { ControllingAgent } from './ice/controlling-agent.ts';
import type { IceCredentials } from './ice/credentials.ts';
import { LiteAgent } from './ice/lite-agent.ts';
import type { RouteTable } from './ice/route-table.ts';
import { DEFAULT_CONNECT_TIMEOUT, type WebRtcOptions } from './options.ts';
import { agreeOnSnap, type SnapInits } from './sctp-options.ts';
import { SctpOverDtls } from './sctp-over-dtls.ts';
import { invalidSdp, type RemoteDescription } from './sdp/description.ts';
import { readDescription } from './sdp/read.ts';
import type { StunMessage } from './stun/reader.ts';

export interface WebRtcStats {
  readonly sctp: SctpStats;
  readonly dtls: DtlsStats;
  readonly ice: IceStats;
}

export interface SessionContext {
  readonly options: WebRtcOptions;
  readonly routes: RouteTable<WebRtcSession>;
  readonly ice: IceCredentials;
}

type State =
  | { readonly name: 'offered'; readonly sctpInit: Uint8Array | undefined }
  /** It ended before an answer came. */
  | { readonly name: 'withdrawn'; closed: WebRtcEvent | undefined }
  | Negotiated;

interface Negotiated {
  readonly name: 'negotiated';
  readonly connection: Connection;
  readonly peerMaxMessageSize: number;
}

/**
 * One peer, from the offer or the answer on. An endpoint creates it. An offer's session can do
 * nothing but close until `acceptAnswer`, since the answer decides its roles and ports.
 */
export class WebRtcSession implements StreamTransport<WebRtcEvent> {
  readonly mode = 'webrtc';
  readonly #context: SessionContext;
  readonly #connectDeadline: number;
  #state: State;

  constructor(
    context: SessionContext,
    sctpInit: Uint8Array | undefined,
    now: number,
    answering?: { readonly offer: RemoteDescription; readonly dtlsRole: DtlsRole },
  ) {
    const { options, routes, ice } = context;
    this.#context = context;
    this.#connectDeadline = now + (options.connectTimeout ?? DEFAULT_CONNECT_TIMEOUT);
    this.#state = { name: 'offered', sctpInit };
    if (answering === undefined) return;
    const snap = agreeOnSnap(options, sctpInit, answering.offer);
    const checks = new Checks(options.crypto, 'controlled', ice, answering.offer.ice);
    const agent = new LiteAgent(checks, routes.claimsOf(this), answering.dtlsRole === 'client');
    this.#negotiate(agent, answering.dtlsRole, answering.offer, snap);
  }

  /** Ours. The peer's checks name it. */
  get usernameFragment(): string {
    return this.#context.ice.usernameFragment;
  }

  get dtlsRole(): DtlsRole {
    return this.#stack().role;
  }

  /** Infinity where the peer sets no limit. */
  get peerMaxMessageSize(): number {
    return this.#negotiated().peerMaxMessageSize;
  }

  /** As in `sha-256 AB:CD…`. Verified from `connected` on; until then, what the SDP announced. */
  get peerFingerprint(): string {
    return formatFingerprint(this.#stack().peerFingerprint);
  }

  get route(): Route | undefined {
    return this.#connection()?.route;
  }

  get transmitRoute(): Route | undefined {
    return this.#connection()?.transmitRoute;
  }

  /** False if the latest packet has left nothing new to transmit, and no earlier deadline. */
  get needsPolling(): boolean {
    return this.#connection()?.needsPolling ?? true;
  }

  get security(): DtlsSecurity | undefined {
    return this.#connection()?.stack.dtls.security;
  }

  get heldBytes(): number {
    return this.#connection()?.stack.association.heldBytes ?? 0;
  }

  get streamCount(): number {
    return this.#stack().association.streamCount;
  }

  /**
   * Begins to connect. `routeTo` gives the route that a candidate's packets will arrive by, or
   * undefined for one that the socket cannot reach. Throws ERR_SDP_INVALID.
   */
  acceptAnswer(
    sdp: string,
    routeTo: (host: string, port: number) => Route | undefined,
    now: number,
  ): void {
    if (this.#state.name !== 'offered') throw invalidState('the session awaits no answer');
    const answer = readDescription(sdp, 'answer');
    const reachable = answer.candidates.flatMap(({ host, port }) => routeTo(host, port) ?? []);
    if (reachable.length === 0) {
      throw invalidSdp('it has no UDP candidate that can be reached: check the announced address');
    }
    const { options, routes, ice } = this.#context;
    const snap = agreeOnSnap(options, this.#state.sctpInit, answer);
    const checks = new Checks(options.crypto, 'controlling', ice, answer.ice);
    const agent = new ControllingAgent(checks, routes.claimsOf(this), reachable, now);
    this.#negotiate(agent, answer.setup === 'active' ? 'server' : 'client', answer, snap);
  }

  /** Shows each SCTP packet in the clear, from now on. Needs both descriptions. */
  setTap(tap: PacketTap): void {
    this.#stack().tap = (direction, packet) => {
      if (this.route) tap(direction, packet, this.route);
    };
  }

  handlePacket(packet: Uint8Array, now: number, route?: Route): void {
    if (route !== undefined) this.#connection()?.handlePacket(packet, now, route);
  }

  /** For the endpoint, which has read the message to find its session. */
  handleStunMessage(message: StunMessage, now: number, route: Route): void {
    this.#connection()?.handleStunMessage(message, now, route);
  }

  /** For the endpoint's table of routes. */
  isUsing(route: Route, now: number): boolean {
    return this.#connection()?.isUsing(route, now) ?? false;
  }

  /** For the endpoint, when it forgets the session. */
  releaseRoutes(): void {
    this.#connection()?.agent.close();
  }

  handleTimeout(now: number): void {
    this.#connection()?.handleTimeout(now);
    if (this.#state.name === 'offered' && now >= this.#connectDeadline) {
      this.abort(new SealaneError('ERR_CONNECT_TIMEOUT', 'no answer to the offer came'), now);
    }
  }

  nextDeadline(): number {
    if (this.#state.name === 'offered') return this.#connectDeadline;
    return this.#connection()?.nextDeadline() ?? NEVER;
  }

  pollEvent(): WebRtcEvent | undefined {
    const state = this.#state;
    if (state.name !== 'withdrawn') return this.#connection()?.pollEvent();
    const { closed } = state;
    state.closed = undefined;
    return closed;
  }

  pollTransmit(buffer: Uint8Array, now: number, offset = 0): number {
    return this.#connection()?.pollTransmit(buffer, now, offset) ?? 0;
  }

  send(options: MessageOptions, payload: Uint8Array | MessageSource, now: number): void {
    this.#stack().association.send(options, payload, now);
  }

  openStream(options: StreamOptions, observer: StreamObserver): SendStream {
    return this.#stack().association.openStream(options, observer);
  }

  resume(streamId: number): void {
    this.#stack().association.resume(streamId);
  }

  release(cost: number): void {
    this.#stack().association.release(cost);
  }

  resetStream(streamId: number, now: number): void {
    this.#stack().association.resetStream(streamId, now);
  }

  notifyWhenDry(): void {
    this.#stack().association.notifyWhenDry();
  }

  /** Delivers what is queued, then sends SCTP's SHUTDOWN, then close_notify. */
  shutdown(now: number): void {
    this.#connection()?.stack.association.shutdown(now);
    this.#withdrawOffer(undefined);
  }

  abort(error: SealaneError, now: number): void {
    this.#connection()?.stack.association.abort(error, now);
    this.#withdrawOffer(error);
  }

  /** What may be keeping it from connecting. Needs both descriptions. */
  explainDelay(): string {
    return this.#negotiated().connection.explainDelay();
  }

  stats(): WebRtcStats {
    const { connection } = this.#negotiated();
    const { association, dtls } = connection.stack;
    return { sctp: association.stats(), dtls: dtls.stats(), ice: connection.iceStats() };
  }

  #connection(): Connection | undefined {
    return this.#state.name === 'negotiated' ? this.#state.connection : undefined;
  }

  #negotiated(): Negotiated {
    if (this.#state.name === 'negotiated') return this.#state;
    throw invalidState('the offer has no answer: call acceptAnswer first');
  }

  #stack(): SctpOverDtls {
    return this.#negotiated().connection.stack;
  }

  #negotiate(
    agent: IceAgent,
    dtlsRole: DtlsRole,
    remote: RemoteDescription,
    snap: SnapInits | undefined,
  ): void {
    const stack = new SctpOverDtls(this.#context.options, dtlsRole, remote, snap);
    const connection = new Connection(agent, stack, this.#connectDeadline);
    const peerMaxMessageSize = remote.maxMessageSize;
    this.#state = { name: 'negotiated', connection, peerMaxMessageSize };
  }

  #withdrawOffer(error: SealaneError | undefined): void {
    if (this.#state.name !== 'offered') return;
    this.#state = { name: 'withdrawn', closed: { type: 'closed', error } };
  }
}

function invalidState(message: string): SealaneError {
  return new SealaneError('ERR_INVALID_STATE', message);
}
