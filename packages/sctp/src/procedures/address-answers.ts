import { type Route, readUint32, serialAdd32, serialDistance32 } from '@sealane/wire';
import { isIpv6 } from '../packet/address.ts';
import {
  encodeAsconfAck,
  encodeCorrelated,
  readAsconf,
  readRequestedAddress,
} from '../packet/asconf.ts';
import { CauseCode } from '../packet/error.ts';
import {
  encodeParameters,
  type Parameter,
  ParameterType,
  UNKNOWN_PARAMETER_REPORT,
  UNKNOWN_PARAMETER_SKIP,
} from '../packet/parameter.ts';
import { MAX_ADDRESSES } from '../path/address-book.ts';
import type { AddressParts } from './address-requests.ts';

/** Enough to replace every address and name a primary. */
const MAX_REQUESTS = 2 * MAX_ADDRESSES + 3;
/** A peer may bundle several ASCONFs in a retransmission (RFC 5061 §5.5). */
const KEPT_ANSWERS = 8;
/** A request with an IPv6 address, which is as much as an error quotes. */
const MAX_REQUEST_LENGTH = 24;
const CORRELATION_ID_LENGTH = 4;
const WILDCARDS = ['0.0.0.0', '::'];

/** Carries out the peer's ASCONFs (RFC 5061 §5.2). */
export class AddressAnswers {
  readonly #parts: AddressParts;
  /** The latest ASCONF-ACKs, newest first. */
  #answers: readonly Uint8Array[] = [];
  #expected: number;

  constructor(parts: AddressParts, peerInitialTsn: number) {
    this.#parts = parts;
    this.#expected = peerInitialTsn;
  }

  /** Returns the ASCONF-ACK, if there is to be one. A replay gets the old one, and does nothing. */
  handle(packet: Uint8Array, offset: number, source: Route, now: number): Uint8Array | undefined {
    const { sequenceNumber, parameters } = readAsconf(packet, offset);
    const age = serialDistance32(this.#expected, sequenceNumber);
    if (age !== 0) return this.#answers[age - 1];

    const refusal = this.#performAll(parameters.slice(1), source, now);
    const answer = encodeAsconfAck(sequenceNumber, refusal ? [refusal] : []);
    this.#answers = [answer, ...this.#answers.slice(0, KEPT_ANSWERS - 1)];
    this.#expected = serialAdd32(sequenceNumber, 1);
    return answer;
  }

  /** A7, F11: silence means success up to the first refusal, and failure after it. */
  #performAll(requests: readonly Parameter[], source: Route, now: number): Parameter | undefined {
    for (const [index, request] of requests.entries()) {
      const { type, value } = request;
      const code =
        index < MAX_REQUESTS ? this.#perform(request, source, now) : CauseCode.resourceShortage;
      if (code === undefined) continue;
      if (code === CauseCode.unrecognizedParameters && !(type & UNKNOWN_PARAMETER_REPORT)) {
        if (type & UNKNOWN_PARAMETER_SKIP) continue;
        break;
      }
      const quoted = encodeParameters([{ type, value: value.subarray(0, MAX_REQUEST_LENGTH) }]);
      const id = value.length < CORRELATION_ID_LENGTH ? 0 : readUint32(value, 0);
      const causes = [{ type: code, value: quoted }];
      return { type: ParameterType.errorCauseIndication, value: encodeCorrelated(id, causes) };
    }
    return undefined;
  }

  /** Returns the cause code of a refusal. */
  #perform({ type, value }: Parameter, source: Route, now: number): number | undefined {
    const { addAddress, deleteAddress, setPrimaryAddress } = ParameterType;
    if (type !== addAddress && type !== deleteAddress && type !== setPrimaryAddress) {
      return CauseCode.unrecognizedParameters;
    }
    const named = readRequestedAddress(value);
    if (named === undefined) return CauseCode.unresolvableAddress;
    // §4.2: a peer behind a NAT cannot name itself.
    const wildcard = WILDCARDS.includes(named);
    const host = wildcard ? source.remoteHost : named;
    if (type === addAddress) return this.#add(host, source, now);
    if (type === setPrimaryAddress) {
      return this.#parts.paths.setPrimary(host) ? undefined : CauseCode.unresolvableAddress;
    }
    const kept = [...this.#parts.addresses.remote].filter((other) => (other === host) === wildcard);
    return this.#keepOnly(kept, source, now);
  }

  #add(host: string, source: Route, now: number): number | undefined {
    const { addresses, paths } = this.#parts;
    if (addresses.remote.has(host)) return undefined;
    if (!addresses.admits(host)) return CauseCode.noAuthorization;
    if (addresses.remote.size > MAX_ADDRESSES) return CauseCode.resourceShortage;
    addresses.remote.add(host);
    // The packet itself shows which of our addresses and which UDP port go with its source.
    if (host === source.remoteHost && addresses.local.has(source.localHost)) paths.add(source, now);
    paths.update(now);
    return undefined;
  }

  /** F7, F8. */
  #keepOnly(kept: readonly string[], source: Route, now: number): number | undefined {
    const { addresses, paths, sender } = this.#parts;
    const { local, remote } = addresses;
    if (!kept.some((host) => [...local].some((ours) => isIpv6(ours) === isIpv6(host)))) {
      return CauseCode.deleteLastAddress;
    }
    if (remote.has(source.remoteHost) && !kept.includes(source.remoteHost)) {
      return CauseCode.deleteSourceAddress;
    }
    for (const host of remote) if (!kept.includes(host)) remote.delete(host);
    sender.evacuate(paths.update(now), now);
    return undefined;
  }
}
