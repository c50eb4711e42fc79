import { generateKeyPairSync } from 'node:crypto';
import { expect, test } from 'vitest';
import { sealane } from '../../src/index.ts';
import { createApp, server } from '../support.ts';
import { secret } from './support.ts';

const auth = { anonymous: true };
const weak = generateKeyPairSync('rsa', { modulusLength: 1024 });
const weakPem = weak.publicKey.export({ type: 'spki', format: 'pem' });
const withJwt = (jwt: object) => ({ auth: { jwt } });

test.each<[string, any]>([
  ['auth: give jwt', {}],
  ['auth: give jwt', { auth: { anonymous: false, certificates: [] } }],
  ['auth: authenticate replaces', { auth: { ...auth, authenticate() {} } }],
  ['auth.jwt: give exactly one', withJwt({ secret: undefined })],
  ['auth.jwt: give exactly one', withJwt({ secret, publicKey: weakPem })],
  ['auth.jwt.secret: must have at least 32 bytes', withJwt({ secret: secret.slice(1) })],
  ['auth.jwt.secret: is PEM', withJwt({ secret: weakPem })],
  ['auth.jwt.publicKey: must be RSA of 2048', withJwt({ publicKey: weakPem })],
  ['auth.jwt.publicKey: is private', withJwt({ publicKey: server.key })],
  ['auth.jwt.publicKey: is not a public key', withJwt({ publicKey: './key.pem' })],
  ['auth.jwt.jwks: must be https://', withJwt({ jwks: 'http://keys.example/' })],
  ['auth.jwt.jwks.keys[0]: is not', withJwt({ jwks: { keys: [{ kty: 'oct', k: 'AAAA' }] } })],
  ['auth.jwt.audiance: there is no such option', withJwt({ secret, audiance: 'x' })],
  ['auth.certificates[0]: give a name', { auth: { certificates: [{ publish: ['*'] }] } }],
  [
    'auth.certificates[0].publish: expected array',
    { auth: { certificates: [{ name: 'a', publish: '*' }] } },
  ],
  ['limits.maxChannels: ', { auth, limits: { maxChannels: 0 } }],
  ['limits.history.bytes: ', { auth, limits: { history: { bytes: '1 MB' } } }],
  ['webrtc.maxPeers: set it in limits', { auth, webrtc: { maxPeers: 5 } }],
  ['bareMessages: needs the sctp listener', { auth, bareMessages: [{ label: 'a' }] }],
  ['bareMessages[0].ppid: 50 to 57', { auth, bareMessages: [{ label: 'a', ppid: 51 }] }],
  ['origins[1]: ', { auth, origins: ['https://a.example', '*'] }],
  ['metrics', { auth, metrics: { token: undefined } }],
])('the start fails with "%s"', async (message, options) => {
  const error: any = await createApp()
    .register(sealane, options)
    .then(undefined, (thrown) => thrown);
  expect(error.code).toBe('ERR_INVALID_OPTION');
  expect(error.message.slice(0, message.length)).toBe(message);
  expect(error.message).not.toContain(secret.slice(1));
});
