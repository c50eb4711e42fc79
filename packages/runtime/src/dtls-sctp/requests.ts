import type { DtlsSctpEvent, DtlsSctpSession } from '@sealane/dtls-sctp';
import type { StreamRequest } from '@sealane/sctp';
import type { Session, SessionEvent } from '@sealane/session';
import { SealaneError } from '@sealane/wire';
import type { Peer } from '../api/peer.ts';
import { type Deferred, defer } from '../async/promises.ts';
import { currentTime } from '../clock.ts';
import type { SessionControl } from '../driver/session-runner.ts';
import { canonicalAddress, WILDCARDS, withoutBrackets } from '../net/addresses.ts';
import type { DatagramSocket } from '../net/socket.ts';
import * as is from '../validation.ts';

/** Says whether an event grants or refuses a request, or nothing if it does neither. */
type Verdict = (event: PeerAnswer) => boolean | undefined;
type PeerAnswer = SessionEvent<DtlsSctpEvent>;

/**
 * What the application asks of the other side, until it is answered: new keys, and changes to
 * streams (RFC 6525) and addresses (RFC 5061).
 */
export class Requests {
  readonly #transport: DtlsSctpSession;
  readonly #session: Session<DtlsSctpEvent>;
  readonly #control: SessionControl;
  readonly #pending = new Map<Verdict, Deferred<boolean>>();
  #rekeyed: Deferred<void> | undefined;

  constructor(
    transport: DtlsSctpSession,
    session: Session<DtlsSctpEvent>,
    control: SessionControl,
  ) {
    this.#transport = transport;
    this.#session = session;
    this.#control = control;
  }

  rekey(): Promise<void> {
    this.#session.checkUsable();
    this.#rekeyed ??= defer();
    const { promise } = this.#rekeyed;
    this.#control.run((now) => this.#transport.rekey(now));
    return promise;
  }

  async resetStreams(...[direction, streams]: Parameters<Peer['resetStreams']>): Promise<void> {
    this.#checkNoChannels();
    is.check('direction', direction, is.oneOf('outgoing', 'incoming'));
    is.check('streams', streams, is.listOf(is.integer(1, this.#transport.streamCount - 1)));
    const streamIds = [...streams];
    if (direction === 'incoming')
      return this.#reconfigure({ kind: 'incoming-reset', streamIds }, 'reset its streams');

    this.#session.checkUsable();
    for (const id of streamIds) this.#transport.resetStream(id, currentTime());
    const left = new Set(streamIds);
    await this.#answer('reset the streams', (event) => {
      if (event.type !== 'outgoing-reset') return undefined;
      const ours = event.streamIds.filter((id) => left.delete(id));
      if (ours.length > 0 && !event.performed) return false;
      return left.size === 0 || undefined;
    });
  }

  async addStreams(count: number): Promise<void> {
    const transport = this.#transport;
    this.#checkNoChannels();
    is.check('count', count, is.integer(1, is.MAX_UINT16));
    const wanted = transport.streamCount + count;
    await this.#reconfigure({ kind: 'add-incoming', count }, 'add streams');
    await this.#reconfigure({ kind: 'add-outgoing', count }, 'add streams');
    if (transport.streamCount >= wanted) return;
    // The other side adds its own by a request of its own, which is still on its way.
    this.#session.checkUsable();
    await this.#answer('add streams', () => transport.streamCount >= wanted || undefined);
  }

  setPrimaryPath(remoteHost: string): void {
    this.#session.checkUsable();
    this.#transport.setPrimaryPath(checkAddress('remoteHost', remoteHost));
    this.#control.wake();
  }

  async changeAddress(
    socket: DatagramSocket,
    ...[action, host]: Parameters<Peer['changeAddress']>
  ): Promise<void> {
    is.check('action', action, is.oneOf('add', 'delete', 'set-primary'));
    const address = checkAddress('localHost', host);
    this.#session.checkUsable();
    if (!this.#transport.canChangeAddresses) {
      const message =
        'addresses can change only if both sides are multihomed: give each an array as `host`';
      throw new SealaneError('ERR_NOT_SUPPORTED', message);
    }
    if (action === 'add') await socket.addAddress(address);
    this.#session.checkUsable();
    this.#transport.changeAddress(action, address);
    await this.#answer(`${action} ${address}`, (event) => {
      const isOurs =
        event.type === 'address-change' && event.action === action && event.localHost === address;
      return isOurs ? event.performed : undefined;
    });
  }

  /** Returns whether the application had asked for that rekey. */
  handleRekeyRefused(error: SealaneError): boolean {
    const rekeyed = this.#rekeyed;
    this.#rekeyed = undefined;
    rekeyed?.reject(error);
    return rekeyed !== undefined;
  }

  handleEvent(event: PeerAnswer): void {
    if (event.type === 'rekeyed' && !this.#transport.rekeyRequested) {
      this.#rekeyed?.resolve();
      this.#rekeyed = undefined;
    }
    for (const [verdict, answer] of this.#pending) {
      const granted = verdict(event);
      if (granted === undefined) continue;
      this.#pending.delete(verdict);
      answer.resolve(granted);
    }
  }

  handleClose(reason: SealaneError): void {
    for (const answer of this.#pending.values()) answer.reject(reason);
    this.#pending.clear();
    this.#rekeyed?.reject(reason);
  }

  #checkNoChannels(): void {
    if (!this.#session.hasChannels) return;
    const message = 'channels manage their streams themselves: this needs `channels: false`';
    throw new SealaneError('ERR_NOT_SUPPORTED', message);
  }

  #reconfigure(request: StreamRequest, what: string): Promise<void> {
    this.#session.checkUsable();
    this.#transport.reconfigure(request);
    return this.#answer(what, (event) =>
      event.type === 'reconfigured' && event.request === request ? event.accepted : undefined,
    );
  }

  async #answer(what: string, verdict: Verdict): Promise<void> {
    const answer = defer<boolean>();
    this.#pending.set(verdict, answer);
    this.#control.wake();
    if (!(await answer.promise))
      throw new SealaneError('ERR_REFUSED', `the peer refused to ${what}`);
  }
}

function checkAddress(name: string, host: string): string {
  const address = typeof host === 'string' ? canonicalAddress(withoutBrackets(host)) : undefined;
  if (address && !WILDCARDS.includes(address)) return address;
  throw is.invalidArgument(name, 'an IP address', host);
}
