import { describe, expect, test } from 'vitest';
import { connectPair, HOUR, pattern, VERSIONS } from './support/pair.ts';
import { tap } from './support/wiretap.ts';

describe.for(VERSIONS)('DTLS %s', (version) => {
  test('an unordered message that overtakes the last flight on stream 0 does not hold it back', () => {
    const pair = connectPair({ version });
    const [sender, receiver] = version === '1.3' ? pair.both : pair.both.toReversed();
    pair.network.runFor(1000);
    pair.client.rekey();
    let losing = false;
    tap(pair.network, ({ data }) => !(losing && data.some(({ ppid }) => ppid === 0)));
    sender.onEvent = ({ type }) => {
      if (type !== 'rekeyed') return;
      losing = true;
      pair.network.after(1, () => {
        losing = false;
        sender.send('overtakes', { streamId: 0, unordered: true });
      });
    };
    pair.finishRekeys(1, 10_000);
    expect(receiver.texts).toEqual(['overtakes']);
  });

  test('a reader that keeps the window closed past the rekey’s time limit is named as the cause', () => {
    const { network, client, server } = connectPair({
      version,
      client: { rekey: { timeout: 60_000 } },
      server: { sctp: { receiveWindow: 20_000 } },
    });
    server.stopReading();
    client.send(pattern(100_000));
    network.runFor(1000);
    client.rekey();
    network.runUntil(() => client.closed, HOUR);
    expect(client.error?.code).toBe('ERR_DTLS_SCTP_REKEY_TIMEOUT');
    expect(client.error?.message).toMatch(/not reading/);
  });
});

test('a KeyUpdate waits for a message that occupies the only stream', () => {
  const { network, client, server } = connectPair({ server: { sctp: { streams: 1 } } });
  client.send(pattern(500_000), { streamId: 0 });
  network.runFor(50);
  client.session.updateKeys(false, network.now);
  network.runUntil(() => server.messages.length === 1, 10_000);

  network.runFor(1000);
  const packets = tap(network);
  client.send('in epoch 4', { streamId: 0 });
  network.runUntil(() => server.messages.length === 2);
  expect(packets[0].data[0].payload[0] & 3).toBe(0);
});

test('a KeyUpdate at any moment of a shutdown does not spoil it', () => {
  for (const updating of ['client', 'server'] as const) {
    for (let moment = 0; moment <= 50; moment += 5) {
      const pair = connectPair();
      pair.network.runFor(1000);
      pair.client.shutdown();
      pair.network.runFor(moment);
      pair[updating].session.updateKeys(true, pair.network.now);
      pair.runUntil((side) => side.closed, 5000);
      expect([pair.client.error, pair.server.error]).toEqual([undefined, undefined]);
    }
  }
});
