import { type Address, SealaneError } from '@sealane/wire';
import type { Fingerprint } from '../fingerprint.ts';
import type { IceCredentials } from '../ice/credentials.ts';

/** RFC 4145: the active side is the DTLS client. */
export type Setup = 'actpass' | 'active' | 'passive';

/** What an `m=` line and its `a=mid` say. An answer repeats them, so each is a checked token. */
export interface Section {
  readonly type: string;
  readonly protocol: string;
  readonly format: string;
  readonly mid: string | undefined;
  /** Of an audio or video section, the one that an answer names. */
  readonly codec?: Codec | undefined;
  /** The id that it gives to the RTP header extension `MID_EXTENSION`. */
  readonly midExtensionId?: number | undefined;
}

/** RFC 9143 §9.1: every bundled RTP section enables it, in the offer and in the answer. */
export const MID_EXTENSION = 'urn:ietf:params:rtp-hdrext:sdes:mid';

/** An RTP payload format (RFC 8866 §6.6, §6.15). An answer repeats it, so all of it is printable. */
export interface Codec {
  readonly payloadType: number;
  /** As in `opus/48000/2`. A static payload type may have none. */
  readonly encoding: string | undefined;
  readonly parameters: string | undefined;
}

/** The peer's offer or answer, checked. */
export interface RemoteDescription {
  readonly sections: readonly Section[];
  /** The one of `sections` that carries the data channels. */
  readonly dataSection: Section;
  /**
   * The data section and the media sections that share its transport, in the order of their BUNDLE
   * group. The first is the tagged one (RFC 9143 §7.3.1). Empty if the data section is in no group.
   */
  readonly bundle: readonly Section[];
  readonly ice: IceCredentials;
  /** The usable ones, best first. */
  readonly candidates: readonly Address[];
  /** Never empty, and all of the strongest hash that the peer used. */
  readonly fingerprints: readonly Fingerprint[];
  readonly setup: Setup;
  readonly hasTlsId: boolean;
  readonly sctpPort: number;
  readonly maxMessageSize: number;
  /** SNAP: the bytes of `a=sctp-init`, which SCTP has yet to check. */
  readonly sctpInit: Uint8Array | undefined;
}

/** What we announce. */
export interface LocalDescription {
  readonly sessionId: number;
  readonly ice: IceCredentials;
  readonly fingerprint: Fingerprint;
  readonly tlsId: string;
  readonly sctpPort: number;
  readonly maxMessageSize: number;
  readonly sctpInit?: Uint8Array | undefined;
}

export const DATA_CHANNEL_FORMAT = 'webrtc-datachannel';

/** The form from before RFC 8841, with the SCTP port as the format and an `a=sctpmap`. */
export const LEGACY_PROTOCOL = 'DTLS/SCTP';

/** An IP address or a DNS name. */
export const HOST = /^[A-Za-z0-9.:-]{1,253}$/;

export function isPort(port: number): boolean {
  return Number.isInteger(port) && port >= 1 && port <= 0xffff;
}

/** The cause never quotes the SDP, so it is safe in a log or an HTTP response. */
export function invalidSdp(cause: string): SealaneError {
  return new SealaneError('ERR_SDP_INVALID', `invalid SDP: ${cause}`);
}
