import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import type { CryptoProvider } from '../src/index.ts';

/** `client`, `server` and `other` are P-256. Each certificate is for `<name>.test`. */
export type FixtureName = 'client' | 'server' | 'other' | 'p384' | 'ed25519' | 'rsa' | 'rsa-pss';

export function fixturePath(name: FixtureName, kind: 'cert' | 'key') {
  return fileURLToPath(new URL(`./fixtures/${name}.${kind}.pem`, import.meta.url));
}

export function fixtureDer(name: FixtureName, kind: 'cert' | 'key') {
  const body = readFileSync(fixturePath(name, kind), 'utf8').replace(/-----.*-----/g, '');
  return new Uint8Array(Buffer.from(body, 'base64'));
}

export function testCredentials(crypto: CryptoProvider, name: FixtureName) {
  return {
    chain: [fixtureDer(name, 'cert')],
    key: crypto.importSigningKey(fixtureDer(name, 'key')),
  };
}
