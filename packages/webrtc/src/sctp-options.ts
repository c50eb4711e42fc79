import { checkSnapInit, type SctpOptions } from '@sealane/sctp';
import { equalBytes, SealaneError } from '@sealane/wire';
import { DEFAULT_SCTP_PORT, type WebRtcOptions } from './options.ts';
import { invalidSdp, type RemoteDescription } from './sdp/description.ts';

/** IPv6's and UDP's headers, and the most that DTLS adds: with 1.2, a header, a nonce and a tag. */
const OVERHEAD = 40 + 8 + (13 + 8 + 16);

const SAFE_PATH_MTU = 1280;

/** The two INIT chunks that SNAP has exchanged in the SDP. */
export interface SnapInits {
  readonly local: Uint8Array;
  readonly peer: Uint8Array;
}

export function sctpOptionsFor({ crypto, sctp, maxPathMtu }: WebRtcOptions): SctpOptions {
  return {
    ...sctp,
    crypto,
    lowerLayer: 'dtls',
    localPort: sctp?.localPort ?? DEFAULT_SCTP_PORT,
    maxPacketSize: sctp?.maxPacketSize ?? (SAFE_PATH_MTU - OVERHEAD) & ~3,
    maxProbedPacketSize: maxPathMtu && maxPathMtu - OVERHEAD,
    // RFC 8841 §9.3: a new association takes a new offer.
    allowRestart: false,
  };
}

/** Undefined unless both descriptions have an `a=sctp-init`. Throws ERR_SDP_INVALID. */
export function agreeOnSnap(
  options: WebRtcOptions,
  local: Uint8Array | undefined,
  { sctpInit: peer }: RemoteDescription,
): SnapInits | undefined {
  // libdatachannel has no SNAP, but copies the attributes that it does not know into its answer.
  if (!local || !peer || equalBytes(local, peer)) return undefined;
  try {
    checkSnapInit(sctpOptionsFor(options), peer);
  } catch (error) {
    throw error instanceof SealaneError ? invalidSdp(`a=sctp-init: ${error.message}`) : error;
  }
  return { local, peer };
}
