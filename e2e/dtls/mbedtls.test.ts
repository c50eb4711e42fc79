import { X509Certificate } from 'node:crypto';
import { nodeCrypto } from '@sealane/crypto/node';
import { listenWebRtc } from '@sealane/runtime';
import { expect, type TestContext, test } from 'vitest';
import { fixtureDer, fixturePath } from '../../packages/crypto/test/credentials.ts';
import { otherRole, ROLES, type Role } from '../../packages/dtls/test/pair.ts';
import { StunWriter } from '../../packages/webrtc/src/stun/writer.ts';
import { attributeOf, capturedOffer } from '../../packages/webrtc/test/captures.ts';
import { isStun } from '../../packages/webrtc/test/stack.ts';
import { compile } from '../support/compile.ts';
import { start } from '../support/processes.ts';
import { bindUdp, LOOPBACK } from '../support/sockets.ts';
import { eventually, startPeer } from './outside-peer.ts';

const MBEDTLS = {
  header: 'mbedtls/ssl.h',
  debianPackage: 'libmbedtls-dev',
  libraries: ['mbedtls', 'mbedx509', 'mbedcrypto'],
};

/** Mbed TLS behind a socket of the test's, which passes DTLS between it and the port given to `meet`. */
async function startMbedTls(context: TestContext, role: Role) {
  const program = compile(context, new URL('mbedtls-echo.c', import.meta.url), MBEDTLS);
  const front = await bindUdp(0, context);
  const { port } = front.address();
  return {
    port,
    async meet(ourPort: number) {
      const files = [fixturePath('other', 'cert'), fixturePath('other', 'key')];
      const peer = start(program, [role, ...files, String(port)]);
      const itsPort = Number((await peer.waitFor('stdout', /port (\d+)/))[1]);
      front.on('message', (packet, from) => {
        if (!isStun(packet))
          front.send(packet, from.port === itsPort ? ourPort : itsPort, LOOPBACK);
      });
      return peer;
    },
    send: (packet: Uint8Array, to: number) => front.send(packet, to, LOOPBACK),
  };
}

test.for(ROLES)('a %s with default settings talks to Mbed TLS', async (role, context) => {
  const mbed = await startMbedTls(context, otherRole(role));
  const peer = await startPeer(context, role, {}, mbed.port);
  await mbed.meet(peer.port);
  await peer.untilConnected();
  peer.send('there and back');
  await eventually(() => expect(peer.received).toEqual(['there and back']));
  expect(peer.dtls.security?.version).toBe('1.2');
  expect(peer.peerChain).toEqual([fixtureDer('other', 'cert')]);
});

// Mbed TLS has no SDP or ICE, so the test supplies them. The offer is a browser's, to show that
// nothing rests on telling the two apart.
test.for([
  ['actpass', 'server'],
  ['active', 'client'],
] as const)(
  'a WebRTC offer with a=setup:%s reaches SCTP, with Mbed TLS as %s',
  async ([setup, role], context) => {
    const listener = await listenWebRtc({ host: LOOPBACK });
    const { fingerprint256 } = new X509Certificate(fixtureDer('other', 'cert'));
    const offer = capturedOffer('chromium156')
      .replace(/(a=fingerprint:sha-256) .*/, `$1 ${fingerprint256}`)
      .replace('actpass', setup);
    const { sdp, peer } = listener.answer(offer);
    context.onTestFinished(() => {
      peer.abort();
      return listener.close();
    });
    const check = new StunWriter('request', nodeCrypto.randomBytes(12))
      .username(`${attributeOf(sdp, 'ice-ufrag')}:${attributeOf(offer, 'ice-ufrag')}`)
      .useCandidate()
      .integrity(nodeCrypto, 'sha1', Buffer.from(attributeOf(sdp, 'ice-pwd')!))
      .finish();

    const mbed = await startMbedTls(context, role);
    const program = await mbed.meet(listener.port);
    mbed.send(check, listener.port);
    // From port 5000 to port 5000, with no verification tag, a checksum, and the type of an INIT.
    await program.waitFor('stdout', /^received 1388138800000000\w{8}01/m);
    await eventually(() => expect(peer.stats().packetsReceived).toBeGreaterThan(0));
  },
);
