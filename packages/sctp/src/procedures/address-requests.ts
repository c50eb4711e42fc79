import {
  createRoute,
  EMPTY_BYTES,
  invalidArgument,
  Queue,
  type Route,
  serialAdd32,
  serialDistance32,
} from '@sealane/wire';
import { protocolViolation } from '../errors.ts';
import { canonicalAddress, encodeAddress, isIpv6 } from '../packet/address.ts';
import { type Asconf, encodeAsconf, encodeCorrelated } from '../packet/asconf.ts';
import { CauseCode } from '../packet/error.ts';
import { ParameterType } from '../packet/parameter.ts';
import type { PacketWriter } from '../packet-writer.ts';
import { type AddressBook, MAX_ADDRESSES } from '../path/address-book.ts';
import { ControlTimer } from '../path/control-timer.ts';
import type { Paths } from '../path/paths.ts';
import type { Sender } from '../send/sender.ts';
import type { AddressAction, SctpEvent } from '../types.ts';

const REQUEST_TYPES: Record<AddressAction, number> = {
  add: ParameterType.addAddress,
  delete: ParameterType.deleteAddress,
  'set-primary': ParameterType.setPrimaryAddress,
};

export interface AddressParts {
  readonly addresses: AddressBook;
  readonly paths: Paths;
  readonly sender: Sender;
  readonly events: Queue<SctpEvent>;
}

interface Request {
  readonly action: AddressAction;
  readonly localHost: string;
}

interface Exchange extends Request {
  readonly chunk: Uint8Array;
  due: boolean;
  timeouts: number;
}

/** Tells the peer of changes to our addresses, one an ASCONF and one at a time (RFC 5061 §5.1). */
export class AddressRequests {
  readonly #parts: AddressParts;
  readonly #waiting = new Queue<Request>();
  /** T-4. */
  readonly #timer = new ControlTimer();
  #sequenceNumber: number;
  #exchange: Exchange | undefined;

  constructor(parts: AddressParts, initialTsn: number) {
    this.#parts = parts;
    this.#sequenceNumber = initialTsn;
  }

  get deadline(): number {
    return this.#timer.deadline;
  }

  request(action: AddressAction, localHost: string): void {
    if (!Object.hasOwn(REQUEST_TYPES, action)) {
      throw invalidArgument(`the action must be 'add', 'delete' or 'set-primary', not ${action}`);
    }
    this.#waiting.push({ action, localHost });
  }

  /** Fills an empty packet, if an ASCONF is due, and returns where it goes. */
  write(packet: PacketWriter, now: number): Route | undefined {
    while (!this.#exchange && this.#waiting.length > 0)
      this.#begin(this.#waiting.shift() as Request, now);
    const exchange = this.#exchange;
    const path = this.#parts.paths.current;
    if (!exchange?.due || !path.route || !path.confirmed) return undefined;
    packet.add(exchange.chunk);
    exchange.due = false;
    this.#timer.start(path, now);

    // §5.3.2: the old address may be gone already, so every second try leaves from the new one.
    const { action, localHost, timeouts } = exchange;
    const { remoteHost, remotePort } = path.route;
    const fromNew =
      action === 'add' && timeouts % 2 === 1 && isIpv6(localHost) === isIpv6(remoteHost);
    return fromNew ? createRoute(localHost, remoteHost, remotePort) : path.route;
  }

  handleAck({ sequenceNumber, parameters }: Asconf, now: number): void {
    const distance = serialDistance32(sequenceNumber, this.#sequenceNumber);
    const exchange = this.#exchange;
    if (distance >= 0 && !exchange) {
      const cause = { type: CauseCode.illegalAsconfAck, value: EMPTY_BYTES };
      throw protocolViolation('it acknowledged an ASCONF that was never sent', cause);
    }
    if (distance !== 0 || !exchange) return;
    this.#exchange = undefined;
    this.#timer.stop();
    this.#sequenceNumber = serialAdd32(sequenceNumber, 1);
    this.#parts.paths.noteAnswer();

    const { action, localHost } = exchange;
    const performed = !parameters.some(({ type }) => type === ParameterType.errorCauseIndication);
    if (action === (performed ? 'add' : 'delete')) {
      this.#parts.addresses.local.add(localHost);
      this.#parts.paths.update(now);
    }
    this.#report(exchange, performed);
  }

  /** Sends an unanswered ASCONF again, ahead of its timer. */
  repeat(): void {
    if (this.#exchange) this.#exchange.due = true;
  }

  handleTimeout(now: number): void {
    const path = this.#timer.expire(now);
    if (!path || !this.#exchange) return;
    this.#parts.paths.noteTimeout(path);
    this.#exchange.due = true;
    this.#exchange.timeouts++;
  }

  /** The peer has restarted, and knows only the addresses of the new handshake. */
  giveUp(): void {
    if (this.#exchange) this.#report(this.#exchange, false);
    for (const request of this.#waiting) this.#report(request, false);
  }

  #report({ action, localHost }: Request, performed: boolean): void {
    this.#parts.events.push({ type: 'address-change', action, localHost, performed });
  }

  #begin(request: Request, now: number): void {
    const { addresses, paths, sender } = this.#parts;
    const { action, localHost } = request;
    if (!this.#isPossible(request)) {
      this.#report(request, false);
      return;
    }
    // F4, F6: nothing more leaves from an address that is being deleted.
    if (action === 'delete') {
      addresses.local.delete(localHost);
      sender.evacuate(paths.update(now), now);
    }
    const [ours] = addresses.local;
    const value = encodeCorrelated(this.#sequenceNumber, [encodeAddress(localHost)]);
    const chunk = encodeAsconf(this.#sequenceNumber, [
      encodeAddress(canonicalAddress(ours) ?? '0.0.0.0'),
      { type: REQUEST_TYPES[action], value },
    ]);
    this.#exchange = { action, localHost, chunk, due: true, timeouts: 0 };
  }

  #isPossible({ action, localHost }: Request): boolean {
    const { local } = this.#parts.addresses;
    if (action === 'add') return !local.has(localHost) && local.size <= MAX_ADDRESSES;
    if (!local.has(localHost)) return false;
    // F5: another address must be able to reach the peer.
    const reaches = (host: string): boolean =>
      this.#parts.paths.routes.some(({ remoteHost }) => isIpv6(remoteHost) === isIpv6(host));
    return action !== 'delete' || [...local].some((host) => host !== localHost && reaches(host));
  }
}
