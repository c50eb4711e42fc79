import { describe, expect, test } from 'vitest';
import { skipMessageSeqsTo } from '../../dtls/test/numbering.ts';
import { connectPair, digest, pattern } from './support/pair.ts';
import { QUICK } from './support/quick-crypto.ts';
import { Chunk, tap } from './support/wiretap.ts';

describe('§4.8.2: KeyUpdate', () => {
  test('waits until everything is acknowledged, and nothing follows until its ACK', () => {
    const { network, client, server } = connectPair();
    network.runFor(1000);
    const packets = tap(network);
    client.send('before');
    network.runFor(1);
    client.session.updateKeys(false, network.now);
    client.send('after');
    network.runUntil(() => server.messages.length === 2);

    const steps = packets.flatMap(({ from, chunks, data }) => [
      ...(chunks.some(({ type }) => type === Chunk.sack) && data.length === 0
        ? [`${from} sack`]
        : []),
      ...data.map(
        ({ ppid, payload }) => `${from} ${ppid ? 'data' : 'protocol'} epoch ${payload[0] & 3}`,
      ),
    ]);
    expect(steps.slice(0, 3)).toEqual([
      'client data epoch 3',
      'server sack',
      'client protocol epoch 3',
    ]);
    expect(steps.filter((step) => !step.endsWith('sack')).slice(2)).toEqual([
      'server protocol epoch 3',
      'client data epoch 0',
    ]);
  });

  test('ends the association, naming the cause, once no message_seq is left for it', () => {
    const { network, client, server, runUntil } = connectPair(QUICK);
    skipMessageSeqsTo(0xffff);
    client.session.updateKeys(false, network.now);
    client.send('under the last number');
    network.runFor(1000);
    client.session.updateKeys(false, network.now);
    runUntil((side) => side.closed, 1000);
    expect(server.texts).toEqual(['under the last number']);
    expect([client.error?.code, server.error?.code]).toEqual([
      'ERR_DTLS_KEY_LIMIT',
      'ERR_DTLS_ALERT',
    ]);
  });

  test('is answered when requested, from both sides at once, under loss and in mid-message', () => {
    for (let seed = 1; seed <= 10; seed++) {
      const pair = connectPair({ ...QUICK, network: { seed, loss: 0.05, jitter: 10 } });
      const message = pattern(300_000, seed);
      for (const side of pair.both) side.send(message, { streamId: seed % 2 });
      pair.network.runFor(100);
      for (const side of seed % 3 ? [pair.client] : pair.both)
        side.session.updateKeys(true, pair.network.now);
      pair.runUntil((side) => side.messages.length === 1);
      pair.network.runFor(60_000);

      const packets = tap(pair.network);
      for (const side of pair.both) side.send('x');
      pair.runUntil((side) => side.messages.length === 2);
      expect(pair.both.map((side) => digest(side.messages[0].bytes))).toEqual([
        digest(message),
        digest(message),
      ]);
      expect(
        packets.flatMap(({ data }) => data.map(({ payload }) => payload[0] & 3)),
      ).not.toContain(3);
    }
  });
});
