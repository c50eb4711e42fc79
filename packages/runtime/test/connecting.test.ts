import { expect, test, vi } from 'vitest';
import { bindUdp, startRelay } from '../../../e2e/support/sockets.ts';
import { backend, connect, listen } from '../src/index.ts';
import { eventually } from './support/eventually.ts';
import {
  abortAfterTest,
  clientSecurity,
  connectTo,
  first,
  serverSecurity,
  startListener,
  withCode,
} from './support/pairs.ts';

/** A UDP port that answers nothing. */
async function silentPort() {
  const socket = await bindUdp();
  const packets: Buffer[] = [];
  socket.on('message', (packet) => packets.push(packet));
  return { port: socket.address().port, packets };
}

test.for(['127.0.0.1', '::1'])('localhost reaches a listener that is only on %s', async (host) => {
  const { port } = await startListener({ host });
  expect((await connectTo(port, { host: 'localhost' })).remote).toEqual({ host, port });
});

test('an address that is silent gives way to the next', async () => {
  const { port } = await silentPort();
  await startListener({ host: '::1', port });
  const client = await connectTo(port, { host: 'localhost', connectTimeout: 4000 });
  expect(client.remote?.host).toBe('::1');
});

test('a listener with no host serves many clients in both families', async () => {
  const listener = await startListener({ host: undefined });
  const hosts = Array.from({ length: 10 }, (_, index) => (index % 2 ? '[::1]' : '127.0.0.1'));
  const clients = await Promise.all(hosts.map((host) => connectTo(listener.port, { host })));
  for (const [ppid, client] of clients.entries()) client.send('hello', { ppid });
  const ppids = new Set<number>();
  for (const _ of clients) {
    const peer = await first(listener);
    abortAfterTest(peer);
    ppids.add((await first(peer.messages())).ppid);
  }
  expect(ppids.size).toBe(10);
});

test('a closed port fails at once, naming the likely cause', async () => {
  const listener = await startListener({ host: 'localhost' });
  await listener.close();
  await expect(connectTo(listener.port, { host: 'localhost' })).rejects.toMatchObject(
    withCode('ERR_UNREACHABLE', `nothing listens on UDP .*:${listener.port}`),
  );
});

test('silence fails within the timeout, and each attempt has a random SCTP port', async () => {
  const { port, packets } = await silentPort();
  const attempts = Array.from({ length: 4 }, () =>
    expect(connectTo(port, { connectTimeout: 200 })).rejects.toMatchObject(
      withCode('ERR_CONNECT_TIMEOUT', 'no answer.*firewall'),
    ),
  );
  await Promise.all(attempts);
  expect(new Set(packets.map((packet) => packet.readUint16BE(0))).size).toBeGreaterThan(1);
});

test('a signal ends the attempt with its reason', async () => {
  const { port, packets } = await silentPort();
  await expect(connectTo(port, { signal: AbortSignal.abort('early') })).rejects.toBe('early');
  const controller = new AbortController();
  const attempt = connectTo(port, { signal: controller.signal });
  await eventually(() => packets.length).toBe(1);
  controller.abort('late');
  await expect(attempt).rejects.toBe('late');
});

test('a signal has no hold on a peer that has connected', async () => {
  const { port } = await startListener();
  const controller = new AbortController();
  const client = await connectTo(port, { signal: controller.signal });
  controller.abort();
  expect(await client.close()).toEqual({ delivered: true });
});

test('the SCTP port can be chosen, and a wrong one is named as a cause', async () => {
  const { port } = await startListener({ sctpPort: 3868 });
  expect((await connectTo(port, { sctpPort: 3868 })).state).toBe('connected');
  await expect(connectTo(port, { connectTimeout: 300 })).rejects.toThrow(/SCTP port/);
});

test.for([1280, 1500, undefined])(
  'datagrams grow to maxPathMtu %s, but only where they cannot be fragmented',
  async (maxPathMtu) => {
    const listener = await startListener({ maxPathMtu });
    let largest = 0;
    const port = await startRelay(
      () => listener.port,
      (packet, send) => {
        largest = Math.max(largest, packet.length);
        send();
      },
    );
    const client = await connectTo(port, { maxPathMtu });
    const expected = backend().name === 'native' ? (maxPathMtu ?? 9000) : 1280;
    do await client.send(new Uint8Array(50_000)).then(() => client.flush());
    while (client.stats().paths[0].maxPacketSize + 8 + 40 < expected);
    await client.close();
    await (await first(listener)).closed;
    expect(largest + 8 + 40).toBe(expected);
  },
);

test('maxPeers turns further clients away', async () => {
  const { port } = await startListener({ maxPeers: 1 });
  await connectTo(port);
  await expect(connectTo(port, { connectTimeout: 300 })).rejects.toMatchObject({
    name: 'SealaneError',
  });
});

test('a callback that throws ends only its peer', async () => {
  const keyLog = vi.fn();
  const onWarning = vi.fn();
  const listener = await startListener({ keyLog, onWarning });
  const healthy = await connectTo(listener.port);
  await first(listener);
  expect(keyLog).toHaveBeenCalledWith(expect.stringMatching(/^CLIENT_TRAFFIC_SECRET_0 /));
  keyLog.mockImplementation(() => {
    throw new Error('disk full');
  });
  await expect(connectTo(listener.port)).rejects.toMatchObject({ name: 'SealaneError' });
  await eventually(() => onWarning.mock.calls[0]?.[0]).toMatchObject(
    withCode('ERR_CALLBACK', 'keyLog.*disk full'),
  );
  await healthy.send('fine');
  expect(await healthy.close()).toEqual({ delivered: true });
});

test.for([
  [{ port: undefined }, 'port must be a whole number'],
  [{ port: '9899' }, 'port must be a whole number'],
  [{ port: 65_536 }, 'port must be a whole number'],
  [{ host: '' }, 'host must be a non-empty string'],
  [{ dtlsVersions: ['1.0'] }, "each item '1.3' or '1.2'"],
  [{ dtlsVersions: [] }, 'non-empty array'],
  [{ receiveWindow: 10 }, 'receiveWindow must be'],
  [{ rekeyInterval: Number.NaN }, 'rekeyInterval must be'],
  [{ controlPpid: 51 }, 'controlPpid must be'],
  [{ verify: true }, 'verify must be a function'],
  [{ CRL: '' }, 'unknown option CRL'],
] as const)('listen and connect refuse %j', async ([options, message]) => {
  const address = { host: '127.0.0.1', port: (await silentPort()).port };
  const error = withCode('ERR_INVALID_ARGUMENT', message);
  await expect(listen({ ...address, ...serverSecurity, ...options } as any)).rejects.toMatchObject(
    error,
  );
  await expect(connect({ ...address, ...clientSecurity, ...options } as any)).rejects.toMatchObject(
    error,
  );
});

test('there is no default for whom to trust, nor for the options as a whole', async () => {
  await expect(startListener({ ca: undefined })).rejects.toMatchObject(
    withCode('ERR_TRUST_MISSING'),
  );
  await expect(listen(undefined as any)).rejects.toMatchObject(withCode('ERR_INVALID_ARGUMENT'));
  await expect(connect(null as any)).rejects.toMatchObject(withCode('ERR_INVALID_ARGUMENT'));
});
