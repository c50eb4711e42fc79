import type { Credentials } from '@sealane/dtls';
import type { WebRtcOptions } from '@sealane/webrtc';
import { createSelfSignedCertificate, loadCredentials } from '../certificates/index.ts';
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
  zeroChecksum = true,
): WebRtcOptions {
  return {
    crypto: platform.crypto,
    credentials,
    sctp: { receiveWindow: settings.receiveWindow, crc32c: platform.crc32c, zeroChecksum },
    dtls: settings.dtls,
    maxMessageSize: settings.maxMessageSize,
    connectTimeout: settings.connectTimeout,
  };
}
