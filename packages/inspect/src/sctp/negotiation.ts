import type { PeerCapabilities } from '@sealane/sctp';
import {
  ChunkType,
  capabilitiesOf,
  type Init,
  joinKeyVectors,
  ParameterType,
  readAddresses,
} from '@sealane/sctp/codecs';
import { copyBytes } from '@sealane/wire';
import { abridged, counted, grouped, nameIn, spaced } from '../words.ts';
import type { Side } from './side.ts';

/** A server answers each retransmitted INIT afresh, and the client takes any one answer. */
const MAX_OFFERS = 4;
/** No parameter that shapes an association is longer. */
const MAX_PARAMETER_LENGTH = 256;
const AUTH_PARAMETERS = [
  ParameterType.random,
  ParameterType.chunkList,
  ParameterType.hmacAlgorithms,
];

const FEATURES = {
  interleaving: 'I-DATA',
  partialReliability: 'partial reliability',
  streamReset: 'stream reset',
  addressReconfiguration: 'ASCONF',
} as const;

interface Offer {
  /** With only the parameters of SCTP-AUTH. */
  readonly init: Init;
  readonly capabilities: PeerCapabilities;
}

/** What the two sides announced in INIT and INIT ACK. */
export class Negotiation {
  /** The one in force comes first. */
  readonly #offers = new Map<Side, Offer[]>();

  add(side: Side, whole: Init): void {
    const init = withoutBulk(whole);
    const parameters = AUTH_PARAMETERS.flatMap((type) => {
      const value = init.parameters.find((parameter) => parameter.type === type)?.value;
      return value ? { type, value: copyBytes(value) } : [];
    });
    const offer = { init: { ...init, parameters }, capabilities: capabilitiesOf(init) };
    this.#offers.set(side, [offer, ...(this.#offers.get(side) ?? [])].slice(0, MAX_OFFERS));
  }

  /** The tag of a COOKIE ECHO tells which of the receiver's offers was taken. */
  settle(receiver: Side, tag: number): void {
    const taken = this.#offers.get(receiver)?.find(({ init }) => init.initiateTag === tag);
    if (taken) this.#offers.set(receiver, [taken]);
  }

  initOf(side: Side): Init | undefined {
    return this.#offers.get(side)?.[0].init;
  }

  capabilitiesOf(side: Side): PeerCapabilities | undefined {
    return this.#offers.get(side)?.[0].capabilities;
  }

  /** RFC 4895 §6.1: the part of every key that the INITs give. */
  keyVectors(side: Side): Uint8Array | undefined {
    const [own, peer] = [this.initOf(side), this.initOf(side.peer)];
    return own && peer && joinKeyVectors(own.parameters, peer.parameters);
  }

  describe(first: Side): string[] | undefined {
    const sides = [first, first.peer];
    const offers = sides.flatMap((side) => this.#offers.get(side)?.[0] ?? []);
    if (offers.length < 2) return undefined;
    const [one, other] = offers.map(({ init }) => init);
    const both = offers.map(({ capabilities }) => capabilities);
    const out = Math.min(one.outboundStreams, other.inboundStreams);
    const back = Math.min(other.outboundStreams, one.inboundStreams);
    const terms = [counted(out, 'stream') + (out === back ? '' : ` out and ${grouped(back)} back`)];
    for (const [feature, name] of Object.entries(FEATURES)) {
      if (both.every((each) => each[feature as keyof typeof FEATURES])) terms.push(name);
    }
    if (both.every(({ authentication }) => authentication)) terms.push('SCTP-AUTH');
    const { adaptationIndication } = both[0];
    if (
      adaptationIndication !== undefined &&
      adaptationIndication === both[1].adaptationIndication
    ) {
      terms.push(`adaptation indication ${adaptationIndication}`);
    }
    const takers = sides.filter((_, index) => both[index].zeroChecksum);
    if (takers.length === 2) terms.push('zero checksums');
    else if (takers.length === 1) terms.push(`zero checksums towards ${takers[0].name}`);
    return terms;
  }
}

/** One side's offer, for the timeline. */
export function describeOffer(whole: Init): string {
  const init = withoutBulk(whole);
  const offer = capabilitiesOf(init);
  const terms = Object.entries(FEATURES)
    .filter(([feature]) => offer[feature as keyof typeof FEATURES])
    .map(([, name]): string => name);
  if (offer.zeroChecksum) terms.push('zero checksums');
  if (offer.adaptationIndication !== undefined) {
    terms.push(`adaptation indication ${offer.adaptationIndication}`);
  }
  if (offer.authentication) {
    const { hmacs, chunkTypes } = offer.authentication;
    const covered =
      chunkTypes.length > 6 ? `${chunkTypes.length} chunk types` : chunkTypes.map(chunkName);
    terms.push(`SCTP-AUTH (${abridged(hmacs)}) on ${[covered].flat().join(' + ') || 'no chunk'}`);
  }
  const addresses = readAddresses(init.parameters);
  if (addresses.length > 0) terms.push(`addresses ${abridged(addresses)}`);
  return terms.join(', ') || 'no extensions';
}

export function chunkName(type: number): string {
  const name = nameIn(ChunkType, type);
  return name
    ? spaced(name)
        .toUpperCase()
        .replace(/^(I|RE) /, '$1-')
    : `type ${type}`;
}

function withoutBulk(init: Init): Init {
  const parameters = init.parameters.filter(({ value }) => value.length <= MAX_PARAMETER_LENGTH);
  return { ...init, parameters };
}
