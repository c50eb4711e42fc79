import type { CryptoProvider } from '@sealane/crypto';

export interface IceCredentials {
  readonly usernameFragment: string;
  readonly password: string;
}

const ICE_CHARACTERS = 'ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/';

/** Six bits a character. */
export function randomIceText(crypto: CryptoProvider, length: number): string {
  const codes = crypto.randomBytes(length).map((byte) => ICE_CHARACTERS.charCodeAt(byte & 63));
  return String.fromCharCode(...codes);
}

/** RFC 8839 §5.4 asks for 24 and 128 bits. The fragment has 96, so that none is ever repeated. */
export function createIceCredentials(crypto: CryptoProvider): IceCredentials {
  return { usernameFragment: randomIceText(crypto, 16), password: randomIceText(crypto, 24) };
}
