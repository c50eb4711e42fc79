import type { DtlsSctpEvent, DtlsSctpSession } from '@sealane/dtls-sctp';
import type { StreamRequest } from '@sealane/sctp';
import { SealaneError } from '@sealane/wire';
import type { Peer } from '../api/peer.ts';
import { type Deferred, defer } from '../async/promises.ts';
import { currentTime } from '../clock.ts';
import { canonicalAddress, WILDCARDS, withoutBrackets } from '../net/addresses.ts';
import type { DatagramSocket } from '../net/socket.ts';
import type { Link } from '../peer/link.ts';
import * as is from '../validation.ts';

/** Says whether an event grants or refuses a request, or nothing if it does neither. */
type Verdict = (event: DtlsSctpEvent) => boolean | undefined;

/** What the application asks of the other side's SCTP (RFC 6525, RFC 5061), until it is answered. */
export class Requests {
  readonly #session: DtlsSctpSession;
  readonly #link: Link;
  readonly #pending = new Map<Verdict, Deferred<boolean>>();

  constructor(session: DtlsSctpSession, link: Link) {
    this.#session = session;
    this.#link = link;
  }

  async resetStreams(...[direction, streams]: Parameters<Peer['resetStreams']>): Promise<void> {
    is.check('direction', direction, is.oneOf('outgoing', 'incoming'));
    is.check('streams', streams, is.listOf(is.integer(1, this.#session.streamCount - 1)));
    const streamIds = [...streams];
    if (direction === 'incoming')
      return this.#reconfigure({ kind: 'incoming-reset', streamIds }, 'reset its streams');

    this.#link.checkUsable();
    for (const id of streamIds) this.#session.resetStream(id, currentTime());
    const left = new Set(streamIds);
    await this.#answer('reset the streams', (event) => {
      if (event.type !== 'outgoing-reset') return undefined;
      const ours = event.streamIds.filter((id) => left.delete(id));
      if (ours.length > 0 && !event.performed) return false;
      return left.size === 0 || undefined;
    });
  }

  async addStreams(count: number): Promise<void> {
    const session = this.#session;
    is.check('count', count, is.integer(1, is.MAX_UINT16));
    const wanted = session.streamCount + count;
    await this.#reconfigure({ kind: 'add-incoming', count }, 'add streams');
    await this.#reconfigure({ kind: 'add-outgoing', count }, 'add streams');
    if (session.streamCount >= wanted) return;
    // The other side adds its own by a request of its own, which is still on its way.
    this.#link.checkUsable();
    await this.#answer('add streams', () => session.streamCount >= wanted || undefined);
  }

  async changeAddress(
    socket: DatagramSocket,
    ...[action, host]: Parameters<Peer['changeAddress']>
  ): Promise<void> {
    is.check('action', action, is.oneOf('add', 'delete', 'set-primary'));
    const address = checkAddress('localHost', host);
    this.#link.checkUsable();
    if (!this.#session.canChangeAddresses) {
      const message =
        'addresses can change only if both sides are multihomed: give each an array as `host`';
      throw new SealaneError('ERR_NOT_SUPPORTED', message);
    }
    if (action === 'add') await socket.addAddress(address);
    this.#link.checkUsable();
    this.#session.changeAddress(action, address);
    await this.#answer(`${action} ${address}`, (event) => {
      const isOurs =
        event.type === 'address-change' && event.action === action && event.localHost === address;
      return isOurs ? event.performed : undefined;
    });
  }

  handleEvent(event: DtlsSctpEvent): void {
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
  }

  #reconfigure(request: StreamRequest, what: string): Promise<void> {
    this.#link.checkUsable();
    this.#session.reconfigure(request);
    return this.#answer(what, (event) =>
      event.type === 'reconfigured' && event.request === request ? event.accepted : undefined,
    );
  }

  async #answer(what: string, verdict: Verdict): Promise<void> {
    const answer = defer<boolean>();
    this.#pending.set(verdict, answer);
    this.#link.control.wake();
    if (!(await answer.promise))
      throw new SealaneError('ERR_REFUSED', `the peer refused to ${what}`);
  }
}

export function checkAddress(name: string, host: string): string {
  const address = typeof host === 'string' ? canonicalAddress(withoutBrackets(host)) : undefined;
  if (address && !WILDCARDS.includes(address)) return address;
  throw is.invalidArgument(name, 'an IP address', host);
}
