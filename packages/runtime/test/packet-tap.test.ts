import { expect, test, vi } from 'vitest';
import type { CapturedPacket } from '../src/index.ts';
import { channelPair, dtlsSctpPair, STACKS, withCode } from './support/pairs.ts';

function recorder() {
  const packets: CapturedPacket[] = [];
  return {
    onPacket: (packet: CapturedPacket) => packets.push({ ...packet, sctp: packet.sctp.slice() }),
    packets,
    bytesOf: (wanted: string) =>
      packets
        .filter(({ direction }) => direction === wanted)
        .map(({ sctp }) => Buffer.from(sctp).toString('latin1')),
  };
}

test.for(STACKS)('onPacket gets the SCTP packets of both sides on %s', async (stack) => {
  const [ours, theirs] = [recorder(), recorder()];
  const { client, server, listener, near, far } = await channelPair(stack, {
    client: { onPacket: ours.onPacket },
    server: { onPacket: theirs.onPacket },
  });
  await near.send('a secret');
  await far.receive();
  await client.flush();

  expect(ours.bytesOf('out')).toHaveLength(client.stats().packetsSent);
  expect(ours.bytesOf('out')).toEqual(expect.arrayContaining(theirs.bytesOf('in')));
  expect(theirs.bytesOf('out')).toEqual(expect.arrayContaining(ours.bytesOf('in')));
  expect(theirs.bytesOf('in').join().includes('a secret')).toBe(stack === 'webrtc');
  const layer = stack === 'webrtc' ? 'decrypted' : 'udp';
  const listening = { host: '127.0.0.1', port: listener.port };
  for (const packet of theirs.packets) {
    expect(packet).toMatchObject({ layer, local: listening, remote: server.remote });
  }
  for (const packet of ours.packets) {
    expect(packet).toMatchObject({
      layer,
      local: { port: server.remote?.port },
      remote: listening,
    });
  }
});

test.for(STACKS)('an onPacket that throws is warned of, and loses nothing on %s', async (stack) => {
  const onWarning = vi.fn();
  const onPacket = () => {
    throw new Error('disk full');
  };
  const { near, far } = await channelPair(stack, { server: { onPacket, onWarning } });
  await near.send('hello');
  expect(await far.receive()).toBe('hello');
  expect(onWarning.mock.calls[0][0]).toMatchObject(withCode('ERR_CALLBACK', 'onPacket.*disk full'));
});

test.for(STACKS)('an onPacket that aborts another peer loses no packet on %s', async (stack) => {
  const other = await channelPair(stack);
  const [ours, theirs] = [recorder(), recorder()];
  let isArmed = false;
  const onPacket = (packet: CapturedPacket) => {
    ours.onPacket(packet);
    if (isArmed && packet.direction === 'out') other.client.abort();
  };
  const { near, far } = await channelPair(stack, {
    client: { onPacket },
    server: { onPacket: theirs.onPacket },
  });
  isArmed = true;
  await near.send('hello');
  await far.receive();
  await other.server.closed;
  await vi.waitFor(() => expect(theirs.bytesOf('in')).toEqual(ours.bytesOf('out')));
});

test.for([
  { interleaving: undefined, chunk: 'I-DATA', type: 64 },
  { interleaving: false, chunk: 'DATA', type: 0 },
])('interleaving: $interleaving puts $chunk on the wire', async ({ interleaving, type }) => {
  const { onPacket, packets } = recorder();
  const { client } = await dtlsSctpPair({ client: { interleaving, onPacket } });
  await client.flush();
  packets.length = 0;
  await client.send(new Uint8Array(100_000));
  await client.flush();
  const full = packets.filter(({ direction, sctp }) => direction === 'out' && sctp.length > 1000);
  // After the common header and an AUTH chunk with SHA-256 and the PAD chunk that marks it.
  expect(full.map(({ sctp }) => sctp[12 + 40 + 8])).toContain(type);
});
