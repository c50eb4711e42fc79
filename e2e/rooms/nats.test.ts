import { randomBytes } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { connect } from '@sealane/client';
import { expect, type TestContext, test } from 'vitest';
import { WebSocket } from 'ws';
import { PATIENCE, startGateway } from '../../packages/gateway/test/support.ts';
import { startNats } from '../support/nats.ts';

const KIB = 1024;

async function startNodes(context: TestContext) {
  const nats = { servers: (await startNats(context)).url };
  const options = { nats, limits: { maxQueuedBytes: 1024 * KIB } };
  const nodes = [await startGateway(options), await startGateway(options)];
  function join(node: number, joinOptions = {}) {
    const client = connect(nodes[node].url, { WebSocket });
    context.onTestFinished(() => client.close());
    return client.join('lobby', joinOptions);
  }
  return { nodes, join };
}

test('a file crosses NATS whole, and stays out of the history', async (context) => {
  const { join } = await startNodes(context);
  const [sender, receiver] = [join(0), join(1)];
  const blob = new Promise<Blob>((resolve) => receiver.on('file', (file) => resolve(file.blob())));
  await Promise.all([sender.send('kept'), receiver.ready]);
  const bytes = randomBytes(3000 * KIB);
  await expect.poll(() => sender.members.length, PATIENCE).toBe(2);
  await sender.sendFile(new Blob([bytes]), { wait: 30_000 });
  expect(bytes.equals(new Uint8Array(await (await blob).arrayBuffer()))).toBe(true);

  const late = join(1, { history: true });
  const history: unknown[] = [];
  late.on('message', ({ data }) => history.push(data));
  await late.ready;
  expect(history).toEqual(['kept']);
});

test('a stock transfer far larger than the bound waits for its receiver on another node', async (context) => {
  const { nodes } = await startNodes(context);
  const sender = (await nodes[0].connectOver('dtls-sctp')).openChannel('lobby');
  const slowPeer = await nodes[1].connectOver('dtls-sctp', { receiveWindow: 64 * KIB });
  const receiver = slowPeer.openChannel('lobby');
  const members = async () => (await fetch(`${nodes[0].url}/v1/rooms/lobby/members`)).json();
  await expect.poll(members, PATIENCE).toHaveProperty('members.length', 2);

  const count = 250;
  for (let number = 0; number < count; number++) void sender.send(`${number}`.padEnd(16 * KIB));
  for (let number = 0; number < count; number++) {
    expect(Number(await receiver.receive())).toBe(number);
    await sleep(10);
  }
});
