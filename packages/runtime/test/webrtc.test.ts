import type { IncomingMessage } from 'node:http';
import { text } from 'node:stream/consumers';
import { expect, test } from 'vitest';
import { connect, listenWebRtc } from '../src/index.ts';
import {
  channelPair,
  chunksOf,
  dtlsSctpPair,
  first,
  startHttp,
  startWebRtc,
  webRtcPair,
  withCode,
} from './support/pairs.ts';

/** A real offer, from a client that is then turned away. */
async function captureOffer() {
  let offer = '';
  const url = await startHttp(async (request, response) => {
    offer = await text(request);
    response.writeHead(503).end();
  });
  await connect(url).catch(() => {});
  return offer;
}

test.for([
  ['client', '1.3'],
  ['server', '1.3'],
  ['client', '1.2'],
  ['server', '1.2'],
])('a listener connects as DTLS %s with version %s', async ([dtlsRole, version]) => {
  const options = { server: { dtlsRole, dtlsVersions: [version] } };
  const { client, server, near, far } = await channelPair('webrtc', options);
  await far.send('hello');
  expect(await near.receive()).toBe('hello');
  expect(near.id % 2).toBe(dtlsRole === 'server' ? 0 : 1);
  expect(server).toMatchObject({ mode: 'webrtc', state: 'connected', security: { version } });
  expect(client.identity).toMatchObject({
    kind: 'fingerprint',
    fingerprint: expect.stringMatching(/^sha-256 [0-9A-F:]{95}$/),
  });
});

test('a peer that is still connecting can open a channel, send and close', async () => {
  const { url, peers } = await startWebRtc({}, (peer) => {
    peer.openChannel('welcome').send(peer.state);
    peer.close();
  });
  const client = await connect(url);
  expect(await (await first(client.channels())).receive()).toBe('connecting');
  expect(await peers[0].closed).toEqual({ delivered: true });
});

test("a message over the other side's limit is refused, and the channel stays up", async () => {
  const { near, far } = await channelPair('webrtc', { server: { maxMessageSize: 100_000 } });
  expect(near.maxMessageSize).toBe(100_000);
  const tooLarge = withCode('ERR_MESSAGE_TOO_LARGE', '100000 bytes');
  await expect(near.send(new Uint8Array(100_001))).rejects.toMatchObject(tooLarge);
  await expect(near.send('é'.repeat(50_001))).rejects.toMatchObject(tooLarge);
  await expect(near.send(chunksOf(100_001))).rejects.toMatchObject(tooLarge);
  await near.send(chunksOf(100_000));
  expect(await far.receive()).toHaveLength(100_000);
});

test('text that is not UTF-8 gets replacement characters, as in browsers', async () => {
  const { client, server } = await dtlsSctpPair({ client: { channels: false } });
  const channel = server.openChannel('raw', { negotiatedId: 1 });
  await client.send(Uint8Array.of(0x61, 0xff, 0xe2, 0x82), { stream: 1, ppid: 51 });
  expect(await channel.receive()).toBe('a\uFFFD\uFFFD');
});

test('what belongs to DTLS over SCTP says so', async () => {
  const { client } = await webRtcPair();
  const error = expect.objectContaining(withCode('ERR_NOT_SUPPORTED'));
  await expect(client.send('x')).rejects.toEqual(error);
  await expect(client.rekey()).rejects.toEqual(error);
  expect(() => client.messages()).toThrow(error);
  expect(() => client.messageStreams()).toThrow(error);
  expect(() => client.updateCertificates({})).toThrow(error);
});

test('an answer names the announced addresses, and an unused one times out', async () => {
  const announce = ['127.0.0.2', '[::1]:4000'];
  const { listener } = await startWebRtc({ announce, connectTimeout: 100 });
  const { sdp, peer } = listener.answer(await captureOffer());
  expect(Array.from(sdp.matchAll(/(\S+ \d+) typ host/g), ([, address]) => address)).toEqual([
    `127.0.0.2 ${listener.port}`,
    '::1 4000',
  ]);
  expect(peer).toMatchObject({ state: 'connecting', remote: undefined, security: undefined });
  expect((await peer.closed).error).toMatchObject(withCode('ERR_CONNECT_TIMEOUT'));
});

test.for(['gateway.example', '0.0.0.0', '127.0.0.1:0'])('%s cannot be announced', async (host) => {
  await expect(listenWebRtc({ announce: [host] })).rejects.toMatchObject(
    withCode('ERR_INVALID_ARGUMENT', 'IP address'),
  );
});

test('answer refuses a bad offer, too many peers, and a closed listener', async () => {
  const { listener } = await startWebRtc({ maxPeers: 1 });
  const offer = await captureOffer();
  const refusal = (code: string) => expect.objectContaining(withCode(code));
  expect(() => listener.answer('nonsense')).toThrow(refusal('ERR_SDP_INVALID'));
  expect(() => listener.answer({ sdp: offer } as any)).toThrow(refusal('ERR_INVALID_ARGUMENT'));
  const { peer } = listener.answer(offer);
  expect(() => listener.answer(offer)).toThrow(refusal('ERR_TOO_MANY_PEERS'));
  await listener.close();
  expect(peer.state).toBe('closed');
  expect(() => listener.answer(offer)).toThrow(refusal('ERR_LISTENER_CLOSED'));
});

test('a wrong fingerprint in the answer is refused', async () => {
  const { listener } = await startWebRtc();
  const url = await startHttp(async (request, response) => {
    const { sdp } = listener.answer(await text(request));
    response.end(sdp.replace(/sha-256 ..:../g, (head) => head.replace(/..:..$/, '00:00')));
  });
  await expect(connect(url)).rejects.toMatchObject(withCode('ERR_FINGERPRINT_MISMATCH'));
});

test('a gateway whose UDP port is gone fails within the timeout', async () => {
  const { url, listener } = await startWebRtc({}, () => void listener.close());
  await expect(connect(url, { connectTimeout: 1000 })).rejects.toThrow(/UDP/);
});

test('the offer goes under the path of the URL, with its query and the headers', async () => {
  const requests: IncomingMessage[] = [];
  const url = await startHttp((request, response) => {
    requests.push(request);
    response.writeHead(401).end(JSON.stringify({ message: 'bad\u001b[2J token' }));
  });
  const attempt = connect(`${url}/chat/?secret=1`, { headers: { authorization: 'Bearer t' } });
  await expect(attempt).rejects.toMatchObject({
    code: 'ERR_SIGNALLING',
    message: `${url}/chat/v1/peers answered 401: bad\\u{1b}[2J token`,
    cause: { status: 401 },
  });
  expect(requests[0]).toMatchObject({
    method: 'POST',
    url: '/chat/v1/peers?secret=1',
    headers: { authorization: 'Bearer t', 'content-type': 'application/sdp' },
  });
});

test.for([
  ['an endless body', 'ERR_SIGNALLING', (response: any) => response.write('x'.repeat(100_000))],
  ['a stalled body', 'ERR_CONNECT_TIMEOUT', (response: any) => response.write('v=0')],
  ['no response', 'ERR_CONNECT_TIMEOUT', () => {}],
  ['a web page', 'ERR_SDP_INVALID', (response: any) => response.end('<html>')],
  [
    'a redirect',
    'ERR_SIGNALLING',
    (response: any) => response.writeHead(307, { location: '/' }).end(),
  ],
  ['a dropped connection', 'ERR_UNREACHABLE', (response: any) => response.destroy()],
] as const)('%s fails with %s', async ([, code, respond]) => {
  const url = await startHttp((_request, response) => respond(response));
  const connectTimeout = code === 'ERR_CONNECT_TIMEOUT' ? 200 : undefined;
  await expect(connect(url, { connectTimeout })).rejects.toMatchObject(withCode(code));
});

test('a signal ends the attempt with its reason', async () => {
  const controller = new AbortController();
  const url = await startHttp(() => controller.abort('enough'));
  await expect(connect(url, { signal: controller.signal })).rejects.toBe('enough');
});

test.for(['localhost:3000', 'ws://127.0.0.1', 'http://user:secret@127.0.0.1'])(
  '%s is no gateway URL',
  async (url) => {
    await expect(connect(url)).rejects.toMatchObject(withCode('ERR_INVALID_ARGUMENT', 'URL'));
  },
);
