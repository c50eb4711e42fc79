import { describe, expect, test } from 'vitest';
import { OFFERED_VERSIONS, SELECTED_VERSION } from '../../src/handshake/messages/extensions.ts';
import { HELLO_RETRY_RANDOM } from '../../src/handshake/messages/hello.ts';
import { HandshakeType } from '../../src/handshake/messages/message.ts';
import { editClientHello, editServerHello, misbehave, on, overwrite } from '../misbehave.ts';
import { bytesOf, Pair, VERSIONS } from '../pair.ts';
import { run } from './refuses.ts';

const both = { versions: VERSIONS };
const strike13 = editClientHello(({ extensions }) => extensions.set(OFFERED_VERSIONS, [0xfefd]));

describe('a client sees the sentinel (RFC 9846 §4.2.3)', () => {
  test.for([
    ['when DTLS 1.3 is struck from its hello', 'client', strike13, {}],
    ['when it is struck only before the cookie', 'client', strike13, { verifyAddress: true }],
    [
      'of a server that was forced below DTLS 1.2',
      'server',
      overwrite('ServerHello', 26, ...bytesOf('DOWNGRD\0')),
      { versions: ['1.2'] },
    ],
  ] as const)('%s', ([, culprit, rewrite, server]) => {
    misbehave(culprit, rewrite);
    const { client } = run('datagram', '1.3', { both, server });
    expect(client.error?.message).toMatch(/illegal_parameter: .* downgrade/);
    expect(client.connected).toBe(false);
  });
});

test.for(VERSIONS)(
  'the best suite cannot be struck on the path from a DTLS %s hello',
  (version) => {
    const pair = new Pair({ both: { versions: [version] } });
    pair.network.filter = ({ bytes }) => {
      // Past the two headers, the version, the random, two empty vectors and a length.
      if (bytes[0] === 22 && bytes[13] === HandshakeType.ClientHello) bytes.fill(0x0a, 63, 65);
      return true;
    };
    pair.network.runFor(70_000);
    expect(pair.server.keyLog).not.toEqual([]);
    expect([pair.client.connected, pair.server.connected]).toEqual([false, false]);
  },
);

test.for(VERSIONS)(
  'a server with only DTLS %s refuses the other version, and DTLS 1.0',
  (version) => {
    const expectRefused = (options) => {
      const { client, server } = run('datagram', version, options);
      expect(server.error?.message).toContain('protocol_version: the client lacks');
      expect(client.error?.message).toContain('alert protocol_version');
    };
    expectRefused({ client: { versions: VERSIONS.filter((other) => other !== version) } });
    misbehave(
      'client',
      editClientHello((hello) => {
        hello.legacyVersion = 0xfeff;
        hello.extensions.raw.delete(OFFERED_VERSIONS.type);
      }),
    );
    expectRefused({});
  },
);

test('a client with only DTLS 1.3 refuses a server that answers with 1.2', () => {
  misbehave(
    'server',
    editServerHello(({ extensions }) => extensions.raw.clear()),
  );
  expect(run('datagram', '1.3').client.error?.message).toContain('failed with protocol_version');
});

test('a client with only DTLS 1.3 refuses a HelloVerifyRequest', () => {
  const request = { type: HandshakeType.HelloVerifyRequest, body: Uint8Array.of(0xfe, 0xff, 1, 7) };
  misbehave(
    'server',
    on('ServerHello', () => [request]),
  );
  expect(run('datagram', '1.3').client.error?.message).toContain('failed with protocol_version');
});

test.for([
  ['that it did not offer', { client: { versions: ['1.2'] } }],
  ['after a HelloVerifyRequest', { server: { verifyAddress: true } }],
] as const)('a client refuses DTLS 1.3 %s', ([, options]) => {
  misbehave(
    'server',
    editServerHello(({ extensions }) => extensions.set(SELECTED_VERSION, 0xfefc)),
  );
  const { client } = run('datagram', '1.2', { client: both, ...options });
  expect(client.error?.message).toContain('cannot choose DTLS 1.3');
});

test('a HelloRetryRequest is never taken for a hello of DTLS 1.2 (RFC 9846 §4.2.3)', () => {
  misbehave('server', overwrite('ServerHello', 2, ...HELLO_RETRY_RANDOM));
  const { client } = run('datagram', '1.2', { client: both });
  expect(client.error?.message).toContain('failed with illegal_parameter');
});
