import { X509Certificate } from 'node:crypto';
import { expect, test, vi } from 'vitest';
import { connect, issueCertificate } from '../../src/index.ts';
import {
  abortAfterTest,
  authority,
  connectTo,
  first,
  MIB,
  openPair,
  peerPair,
  SERVER_NAMES,
  STACKS,
  serverSecurity,
  startListener,
  startWebRtc,
  withCode,
} from '../support/pairs.ts';

const ownError = (code: string, words: string) => expect.objectContaining(withCode(code, words));

/** A `verify` hook that keeps handshakes unfinished until it is told. */
function slowVerdict() {
  let give = () => {};
  const verdict = new Promise<void>((resolve) => {
    give = resolve;
  });
  return { verify: vi.fn(() => verdict), give };
}

test('maxPendingPeers refuses a handshake at once, and counts none that has finished', async () => {
  const [{ verify, give }, onWarning] = [slowVerdict(), vi.fn()];
  const listener = await startListener({ maxPendingPeers: 1, verify, onWarning });
  await connectTo(listener.port);
  await expect(connectTo(listener.port)).rejects.toThrow('maxPendingPeers');
  expect(onWarning.mock.calls).toEqual([[ownError('ERR_TOO_MANY_PENDING_PEERS', '127.0.0.1')]]);
  give();
  abortAfterTest(await first(listener));
  await connectTo(listener.port);
  abortAfterTest(await first(listener));
});

test('maxPendingPeers makes answer() throw, until a WebRTC peer connects or closes', async () => {
  let offer = '';
  const { url, listener } = await startWebRtc({ maxPendingPeers: 1 });
  const answer = listener.answer.bind(listener);
  listener.answer = (sdp) => {
    offer = sdp;
    return answer(sdp);
  };
  const client = await connect(url);
  abortAfterTest(client);
  await client.openChannel('connected on both sides').opened;
  const { peer } = answer(offer);
  expect(() => answer(offer)).toThrow(ownError('ERR_TOO_MANY_PENDING_PEERS', 'maxPendingPeers'));
  peer.abort();
  expect(answer(offer).peer.state).toBe('connecting');
});

test('maxPeersPerAddress refuses that address alone, until one of its peers has gone', async () => {
  const onWarning = vi.fn();
  const listener = await startListener({ maxPeersPerAddress: 1, onWarning });
  const client = await connectTo(listener.port);
  const server = await first(listener);
  await expect(connectTo(listener.port)).rejects.toThrow('maxPeersPerAddress');
  expect(onWarning.mock.calls).toEqual([
    [ownError('ERR_TOO_MANY_PEERS_FROM_ADDRESS', '127.0.0.1')],
  ]);
  await connectTo(listener.port, { localAddresses: ['127.0.0.2'] });
  client.abort();
  await server.closed;
  expect((await connectTo(listener.port)).state).toBe('connected');
});

test('maxPeersPerAddress ends a WebRTC peer as it connects', async () => {
  const onWarning = vi.fn();
  const { url, peers } = await startWebRtc({ maxPeersPerAddress: 1, onWarning });
  const client = await connect(url);
  abortAfterTest(client);
  await client.openChannel('connected on both sides').opened;
  await connect(url).then(
    (second) => second.closed,
    () => {},
  );
  const refusal = ownError('ERR_TOO_MANY_PEERS_FROM_ADDRESS', 'maxPeersPerAddress');
  expect((await peers[1].closed).error).toEqual(refusal);
  expect(onWarning.mock.calls.map(([error, peer]) => [error, peer.id])).toEqual([
    [refusal, peers[1].id],
  ]);
  expect(peers[0].state).toBe('connected');
});

test.for(STACKS)(
  'maxChannels refuses one more channel on %s, and keeps the peer',
  async (stack) => {
    const onWarning = vi.fn();
    const { client, server } = await peerPair(stack, { server: { maxChannels: 1, onWarning } });
    const { near, far } = await openPair(client, server);
    expect(await client.openChannel('more').closed).toMatchObject(withCode('ERR_CHANNEL_REFUSED'));
    expect(onWarning.mock.calls.map(([error]) => error.code)).toEqual(['ERR_TOO_MANY_CHANNELS']);
    expect(() => server.openChannel('own')).toThrow(
      ownError('ERR_TOO_MANY_CHANNELS', '1 are open'),
    );
    await Promise.all([near.close(), far.closed]);
    expect(await client.openChannel('again').opened).toBe(true);
  },
);

test('unauthenticated peers are cut off at their shared budget, which then serves others', async () => {
  const [{ verify, give }, onWarning] = [slowVerdict(), vi.fn()];
  const listener = await startListener({ verify, onWarning, receiveWindow: 12 * MIB });
  const clients = await Promise.all([1, 2, 3].map(() => connectTo(listener.port)));
  for (const client of clients) void client.send(new Uint8Array(11 * MIB));
  const { error } = await Promise.race(clients.map(({ closed }) => closed));
  expect(error?.message).toContain('not yet authenticated');
  await Promise.allSettled(clients.map((client) => client.flush()));
  expect(onWarning.mock.calls).toEqual([[ownError('ERR_TOO_MUCH_PENDING_DATA', '127.0.0.1')]]);
  give();
  const server = await first(listener);
  expect((await first(server.messages())).data.length).toBe(11 * MIB);
});

test('certificateExpiry follows updateCertificates', async () => {
  const expiryOf = (cert: string) => new Date(new X509Certificate(cert).validTo);
  const listener = await startListener();
  expect(listener.certificateExpiry).toEqual(expiryOf(serverSecurity.cert));
  const renewed = await issueCertificate(authority, { names: SERVER_NAMES, days: 3 });
  listener.updateCertificates(renewed);
  expect(listener.certificateExpiry).toEqual(expiryOf(renewed.cert));
});

test('both sides hear of a rekey, and keep their statistics after the close', async () => {
  const onEvent = vi.fn();
  const { client, server } = await peerPair('dtls-sctp', {
    client: { onEvent },
    server: { onEvent },
  });
  await client.rekey();
  await Promise.all([client.close(), server.closed]);
  const heard = onEvent.mock.calls.map(([{ type }, { id }]) => `${type} ${id}`);
  expect(heard.sort()).toEqual([client, server].map(({ id }) => `rekeyed ${id}`).sort());
  expect(server.stats().rekeys).toBe(1);
});
