import type { Credentials } from '@sealane/dtls';
import { createSelfSignedCertificate, loadCredentials } from '@sealane/pki';
import type { WebRtcOptions } from '@sealane/webrtc';
import { platform } from '../platform.ts';
import type { Settings } from '../settings.ts';

/** Other stacks may have no room for a jumbo record, and SDP cannot say so. */
const DEFAULT_MAX_PATH_MTU = 1500;

/** WebRTC trusts the fingerprint in the SDP, so any certificate will do. */
export async function createCredentials(): Promise<Credentials> {
  const { chain, pkcs8 } = loadCredentials(await createSelfSignedCertificate());
  return { chain, key: platform.crypto.importSigningKey(pkcs8) };
}

export function endpointOptions(
  settings: Settings,
  credentials: Credentials,
  zeroChecksum = true,
): WebRtcOptions {
  return {
    crypto: platform.crypto,
    credentials,
    sctp: { ...settings.sctp, zeroChecksum },
    maxPathMtu: settings.maxPathMtu(DEFAULT_MAX_PATH_MTU),
    dtls: settings.dtls,
    maxMessageSize: settings.maxMessageSize,
    connectTimeout: settings.connectTimeout,
  };
}
