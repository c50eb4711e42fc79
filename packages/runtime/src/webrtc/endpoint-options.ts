import type { Credentials } from '@sealane/dtls';
import { createSelfSignedCertificate, loadCredentials } from '@sealane/pki';
import type { WebRtcOptions } from '@sealane/webrtc';
import { WEBRTC_RULES } from '../option-rules.ts';
import { platform } from '../platform.ts';
import type { Settings } from '../settings.ts';

/** WebRTC trusts the fingerprint in the SDP, so any certificate will do. */
export async function createCredentials(): Promise<Credentials> {
  const { chain, pkcs8 } = loadCredentials(await createSelfSignedCertificate());
  return { chain, key: platform.crypto.importSigningKey(pkcs8) };
}

export function endpointOptions(
  settings: Settings,
  credentials: Credentials,
  zeroChecksum: boolean = WEBRTC_RULES.zeroChecksum.default,
): WebRtcOptions {
  return {
    crypto: platform.crypto,
    credentials,
    sctp: { ...settings.sctp, zeroChecksum },
    maxPathMtu: settings.maxPathMtu,
    dtls: settings.dtls,
    maxMessageSize: settings.maxMessageSize,
    connectTimeout: settings.connectTimeout,
  };
}
