// What those with credentials can make a server hold.

import { once } from 'node:events';
import { PART_SIZE } from '@sealane/envelope';
import { connect } from '@sealane/runtime';
import { expect, onTestFinished, test, vi } from 'vitest';
import WebSocket from 'ws';
import { abortAfterTest, MIB } from '../../packages/runtime/test/support/pairs.ts';
import { encodeForwardTsn } from '../../packages/sctp/src/packet/forward-tsn.ts';
import { sackChunk } from '../../packages/sctp/test/support/forge.ts';
import { openLine } from './line.ts';
import { clientsOn, recordHeader, times } from './raw-client.ts';
import { PATIENCE, startServer } from './server.ts';

vi.setConfig({ testTimeout: 300_000 });

async function startWithClients(options = {}) {
  const server = await startServer(options);
  const line = await openLine('sctp', server.sctpPort);
  const createClient = clientsOn(line);
  async function authenticate(interleaving = true) {
    const { connected } = await server.counts();
    const client = await (await createClient(interleaving).associate()).authenticate();
    await server.untilCount('connected', connected + 1);
    return client;
  }
  return { server, line, authenticate };
}

test('one peer stays within its own bounds', async () => {
  const { server, line, authenticate } = await startWithClients({ maxMessageSize: 3 * MIB });
  async function expectHeldUnder(mebibytes: number, client, chunks) {
    await client.send(chunks);
    await line.settle();
    await server.expectToHoldUnder(mebibytes);
    expect(client.isAborted).toBe(false);
    await client.abort();
  }

  // A message without end, in DATA and in I-DATA.
  for (const interleaving of [false, true]) {
    const client = await authenticate(interleaving);
    const fields = (index) => ({
      streamId: 1,
      beginning: index === 0,
      ending: false,
      fragmentNumber: index,
    });
    await expectHeldUnder(
      4,
      client,
      times(5000, (index) => client.data(client.seal(1200), fields(index))),
    );
  }
  expect((await server.counts()).ERR_MESSAGE_TOO_LARGE).toBe(2);

  // Fragments without a beginning: behind one gap, and with every second TSN missing.
  for (const gap of [0, 1]) {
    const client = await authenticate(false);
    const orphans = times(20_000, () => {
      client.nextTsn += gap;
      return client.data(Uint8Array.of(0), { streamId: 1, beginning: false, ending: false });
    });
    client.nextTsn++;
    await expectHeldUnder(16, client, orphans);
  }

  // The longest gap lists, and FORWARD TSNs as far ahead as there are.
  const skipper = await authenticate();
  const gapBlocks = [...times(300, () => ({ start: 0, end: 0 }))];
  await skipper.send(times(500, () => sackChunk(skipper.acknowledged, { gapBlocks })));
  const leaps = times(5000, (index) =>
    encodeForwardTsn(194, {
      newCumulativeTsn: ((index + 1) * (2 ** 31 - 1)) % 2 ** 32,
      skipped: [],
    }),
  );
  await expectHeldUnder(4, skipper, leaps);

  // A half-sent message on each of the 65,535 streams.
  const starter = await authenticate();
  const halves = times(65_535, (streamId) =>
    starter.data(starter.seal(1), { streamId, unordered: true, ending: false }),
  );
  await expectHeldUnder(96, starter, halves);
});

test('peers are held to one budget, and the heaviest give way', async () => {
  const { server, line, authenticate } = await startWithClients({ reassemblyBudget: 32 * MIB });
  const fillers = [
    // Six bytes claim room for a whole record.
    (client) =>
      times(600, (streamId) =>
        client.data(recordHeader(16_000), { streamId, unordered: true, ending: false }),
      ),
    (client) =>
      times(8000, (streamId) =>
        client.data(client.seal(1), { streamId, unordered: true, ending: false }),
      ),
  ];
  for (const fill of fillers) {
    const clients = [];
    for (let count = 0; count < 6; count++) {
      const client = await authenticate();
      clients.push(client);
      await client.send(fill(client));
      await line.settle();
    }
    await server.expectToHoldUnder(48);
    expect(clients.filter(({ isAborted }) => isAborted).length).toBeGreaterThanOrEqual(1);
    for (const client of clients) await client.abort();
  }

  const { ERR_REASSEMBLY_BUDGET: ended } = await server.counts();
  async function* neverEnding() {
    yield new Uint8Array(12 * MIB);
    await new Promise(() => {});
  }
  for (let count = 0; count < 3; count++) {
    const peer = await connect(server.offerUrl, { connectTimeout: PATIENCE.timeout });
    abortAfterTest(peer);
    peer
      .openChannel('endless')
      .send(neverEnding())
      .catch(() => {});
  }
  await server.untilCount('ERR_REASSEMBLY_BUDGET', ended + 1);
  await server.expectToHoldUnder(48);
});

test("the SDK's frames that never end are bounded, each and all together", async () => {
  const server = await startServer({}, { maxMessageSize: 2 * MIB, maxQueuedBytesInAll: 8 * MIB });
  const url = `${server.gatewayUrl.replace('http', 'ws')}/v1/socket`;
  const lastWords = [];
  async function sendParts(count: number) {
    const socket = new WebSocket(url, 'sealane.v1');
    onTestFinished(() => socket.terminate());
    let said = '';
    socket.on('message', (data) => {
      said = String(data);
    });
    socket.on('close', (_code, reason) => lastWords.push(/ERR_\w+/.exec(said + reason)?.[0]));
    await once(socket, 'open');
    for (let part = 0; part < count; part++) socket.send(new Uint8Array(PART_SIZE));
  }

  await sendParts(64);
  await expect.poll(() => lastWords, PATIENCE).toEqual(['ERR_MESSAGE_TOO_LARGE']);
  for (let count = 0; count < 20; count++) await sendParts(32);
  await expect.poll(() => lastWords.length, PATIENCE).toBeGreaterThan(16);
  expect(new Set(lastWords.slice(1))).toEqual(new Set(['ERR_TOO_SLOW']));
  await server.expectToHoldUnder(24);
});
