// What those without credentials can make a server hold.

import { once } from 'node:events';
import { Agent, request } from 'node:http';
import { text } from 'node:stream/consumers';
import { nodeCrypto } from '@sealane/crypto/node';
import { expect, onTestFinished, test, vi } from 'vitest';
import { Peer } from '../../packages/dtls/test/pair.ts';
import { encodeForwardTsn } from '../../packages/sctp/src/packet/forward-tsn.ts';
import { StunWriter } from '../../packages/webrtc/src/stun/writer.ts';
import { attributeOf, capturedOffer } from '../../packages/webrtc/test/captures.ts';
import { openLine } from './line.ts';
import { clientsOn, fragmentRecord, recordHeader, times } from './raw-client.ts';
import { startServer } from './server.ts';

vi.setConfig({ testTimeout: 300_000 });

const FLOOD = 3000;
const PENDING = 1024;

/** Gives a function that posts an offer from the strangers' address, and returns the answer. */
function offersTo(url: string) {
  const agent = new Agent({ keepAlive: true, localAddress: '127.0.0.2' });
  onTestFinished(() => agent.destroy());
  const offer = capturedOffer('chromium156');
  return async () =>
    text((await once(request(url, { method: 'POST', agent }).end(offer), 'response'))[0]);
}

test('floods of INIT, STUN and ClientHello leave nothing behind', async () => {
  const server = await startServer();
  const sctp = await openLine('sctp', server.sctpPort);
  const webrtc = await openLine('webrtc', server.webrtcPort);
  const init = clientsOn(sctp)().initPacket();
  const check = new StunWriter('request', new Uint8Array(12))
    .username('nobody:here')
    .integrity(nodeCrypto, 'sha1', new Uint8Array(22))
    .finish();
  const client = new Peer('client');
  client.dtls.start(0);
  const [hello] = client.poll();
  const answers = { sctp: 0, webrtc: 0 };
  sctp.onPacket = () => answers.sctp++;
  webrtc.onPacket = () => answers.webrtc++;

  for (let count = 0; count < FLOOD; count++) {
    await sctp.send(init);
    await webrtc.send(check);
    await webrtc.send(hello);
  }
  await Promise.all([sctp.settle(), webrtc.settle()]);
  expect(Math.min(answers.sctp, answers.webrtc)).toBeGreaterThan(0.9 * FLOOD);
  await server.expectToHoldUnder(2);
});

test('offers that never connect, some with endless DTLS fragments, keep nobody else out', async () => {
  const server = await startServer();
  const post = offersTo(server.offerUrl);
  const answers = [];
  for (let count = 0; count < PENDING + 50; count++) answers.push(await post());
  const displaced = (await server.counts()).ERR_TOO_MANY_PENDING_PEERS ?? 0;
  const taken = answers.filter((answer) => answer.startsWith('v=0'));
  expect(taken.length - displaced).toBe(PENDING);
  await server.expectToHoldUnder(32);

  for (const answer of taken.slice(-560)) {
    const line = await openLine('webrtc', server.webrtcPort);
    await line.send(
      new StunWriter('request', new Uint8Array(12))
        .username(`${attributeOf(answer, 'ice-ufrag')}:`)
        .integrity(nodeCrypto, 'sha1', Buffer.from(attributeOf(answer, 'ice-pwd')))
        .finish(),
    );
    // Half of a message earns room for all of it. The next one always finds room, so it comes last.
    for (let index = 0; index < 8; index++) {
      const fragment = {
        messageSeq: index < 4 ? 1 : 0,
        claimed: 65_536,
        offset: 8200 * (index % 4),
        length: 8200,
      };
      await line.send(fragmentRecord(index, fragment));
    }
    await line.settle();
    // Just short of the budget.
    if (answer === taken.at(-80)) await server.expectToHoldUnder(112);
  }
  await server.untilCount('ERR_TOO_MUCH_PENDING_DATA', 1);
  await server.expectToHoldUnder(112);
});

/** Each makes the chunks of one client, at the least cost in bytes for the memory that they take. */
const FILLERS = {
  'half-sent messages': (client) =>
    times(4000, (index) =>
      client.data(Uint8Array.of(0x3f), { streamId: index + 1, ending: false }),
    ),
  'fragments without a beginning': (client) =>
    times(8000, (index) =>
      client.data(Uint8Array.of(0), {
        streamId: 1,
        beginning: false,
        ending: false,
        fragmentNumber: index + 1,
      }),
    ),
  'records that are ahead of their keys': (client) => {
    const record = Buffer.concat([recordHeader(17), Buffer.alloc(17)]);
    const records = Buffer.concat(Array(50).fill(record));
    return times(100, (messageNumber) => client.data(records, { streamId: 1, messageNumber }));
  },
  'skipped messages on every stream': (client) =>
    times(200, (index) => {
      const skipped = [
        ...times(150, (at) => ({ streamId: 1 + 150 * index + at, messageNumber: 0 })),
      ];
      return encodeForwardTsn(194, { newCumulativeTsn: client.nextTsn++, skipped });
    }),
};

test('handshakes that never finish are held to one budget, and keep nobody else out', async () => {
  const server = await startServer();
  const line = await openLine('sctp', server.sctpPort);
  const createClient = clientsOn(line);
  const associate = () => createClient().associate();
  for (let count = 0; count < PENDING - 50; count++) await (await associate()).sendHello();
  await server.expectToHoldUnder(64);

  for (const [name, fill] of Object.entries(FILLERS)) {
    const clients = [];
    while (!clients.some(({ isAborted }) => isAborted)) {
      expect(clients.length, name).toBeLessThan(40);
      const client = await (await associate()).deriveKey();
      clients.push(client);
      await client.send(fill(client));
      await line.settle();
    }
    await server.expectToHoldUnder(96);
    for (const client of clients) await client.abort();
  }
  const counts = await server.counts();
  expect(counts.ERR_TOO_MUCH_PENDING_DATA).toBeGreaterThanOrEqual(4);
  expect(Object.keys(counts).filter((what) => !/PENDING_DATA|PEER_CLOSED/.test(what))).toEqual([
    'connected',
  ]);

  // The rest of the places, and more, go to fragments that claim the longest messages.
  for (let count = 0; count < 100; count++) {
    const client = await associate();
    await client.send(
      times(200, (index) => {
        const fragment = {
          messageSeq: 1 - (index % 2),
          claimed: 65_536,
          offset: 300 * index,
          length: 1,
        };
        return client.data(fragmentRecord(index, fragment), { messageNumber: index });
      }),
    );
  }
  await server.untilCount('ERR_TOO_MANY_PENDING_PEERS', 50);
  await server.expectToHoldUnder(64);
});
