import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { readdirSync } from 'node:fs';
import { connect } from 'node:net';
import { expect, onTestFinished, test } from 'vitest';
import { temporaryFolder } from '../support/folders.ts';
import { startNats } from '../support/nats.ts';
import { findProgram, missingPeer } from '../support/peers.ts';
import { start } from '../support/processes.ts';
import { bindUdp } from '../support/sockets.ts';
import {
  browse,
  call,
  clientOf,
  dial,
  environment,
  first,
  freePorts,
  gatewayOf,
  membersOf,
  offer,
  PATIENCE,
  serve,
} from './serve-support.ts';
import { command, oneLine, run } from './support.ts';

type Gateway = Awaited<ReturnType<typeof serve>>;

/** The workers' process ids, in the order in which they began to listen. */
function pidsOf(gateway: Gateway, worker?: number): number[] {
  const starts = gateway.logs().filter(({ msg }) => msg.startsWith('Server listening'));
  return starts.filter((line) => (worker ?? line.worker) === line.worker).map(({ pid }) => pid);
}

function isRunning(pid: number) {
  try {
    return process.kill(pid, 0);
  } catch {
    return false;
  }
}

test('workers share an HTTP port and their rooms, are replaced, and get every signal', async (context) => {
  const nats = await startNats(context);
  const port = await freePorts(2);
  const gateway = await serve(
    { auth: { anonymous: true }, webrtc: { port, announce: `127.0.0.1:${port}` }, pcap: 'a.pcap' },
    { flags: ['--workers', '2', '--nats', nats.url] },
  );
  const { url } = gateway;
  const metrics = async () => (await call(`${url}metrics`)).text();
  expect(gateway.webrtcPorts).toEqual([port, port + 1]);

  // Each announces its own port, and any of them can delete a peer.
  const announced = new Set();
  async function offerAndDelete() {
    const answer = await offer(url);
    announced.add(answer.announced.join());
    await offer(url).then(({ announced: [address] }) => announced.add(address));
    expect((await call(answer.peer, {}, undefined, 'DELETE')).status).toBe(204);
  }
  for (let round = 0; round < 3; round++) await offerAndDelete();
  expect(announced).toEqual(new Set([`127.0.0.1:${port}`, `127.0.0.1:${port + 1}`]));

  const client = clientOf(gateway.state);
  const join = async (worker: number) =>
    (await dial(gateway.sctpPorts[worker - 1], client)).openChannel('lobby');
  const [one, two] = [await join(1), await join(2)];
  const browser = (await browse(url)).openChannel('lobby');
  await expect.poll(() => membersOf(url, 'lobby'), PATIENCE).toHaveLength(3);
  await browser.send('to both');
  expect([await first(one), await first(two)]).toEqual(['to both', 'to both']);

  const scraped = await metrics();
  expect(scraped.match(/# TYPE sealane_peers /g)).toHaveLength(1);
  for (const worker of [1, 2]) {
    expect(scraped).toContain(`sealane_peers{worker="${worker}",transport="dtls-sctp"} 1\n`);
  }

  process.kill(pidsOf(gateway, 2)[0], 'SIGKILL');
  await gateway.waitFor('stderr', /being replaced/);
  await expect.poll(() => pidsOf(gateway, 2), PATIENCE).toHaveLength(2);
  await expect.poll(metrics, PATIENCE).toContain('sealane_worker_up{worker="2"} 1');
  expect(await (await join(2)).opened).toBe(true);

  gateway.child.kill('SIGHUP');
  const reloaded = () => gateway.logs().filter(({ msg }) => msg === 'certificates reloaded');
  await expect
    .poll(
      () =>
        reloaded()
          .map(({ worker }) => worker)
          .sort(),
      PATIENCE,
    )
    .toEqual([1, 2]);

  gateway.child.kill('SIGTERM');
  expect((await gateway.exited).code).toBe(0);
  expect(gateway.logs().filter(({ msg }) => msg === 'draining')).toHaveLength(3);
  expect(pidsOf(gateway).filter(isRunning)).toEqual([]);
  const captures = readdirSync(gateway.folder).filter((name) => name.endsWith('.pcap'));
  expect(captures.sort()).toEqual(['a-1.pcap', 'a-2-2.pcap', 'a-2.pcap']);
});

test('a replacement is tried until NATS is back, and workers end with the first process', async (context) => {
  const nats = await startNats(context);
  const gateway = await serve({ auth: { anonymous: true }, workers: 2, 'nats.servers': nats.url });
  await expect.poll(() => pidsOf(gateway), PATIENCE).toHaveLength(2);
  await nats.kill();
  process.kill(pidsOf(gateway, 1)[0], 'SIGKILL');
  await gateway.waitFor('stderr', /cannot reach NATS.*did not start/);
  await nats.start();
  await expect.poll(() => pidsOf(gateway, 1), PATIENCE).toHaveLength(2);

  gateway.child.kill('SIGKILL');
  // They hold its output open for as long as they run.
  await gateway.exited;
  await expect(call(`${gateway.url}healthz`)).rejects.toThrow();
});

test('a worker that cannot start stops them all, with one line that names its port', async (context) => {
  const nats = await startNats(context);
  const port = await freePorts(2);
  await bindUdp(port + 1);
  const flags = `--workers 2 --nats ${nats.url} --allow-anonymous --log-level warn --host 127.0.0.1`;
  const ports = `--port 0 --sctp-port 0 --webrtc-port ${port}`;
  const words = `serve ${flags} ${ports}`.split(' ');
  expect(await run(words, '', { cwd: temporaryFolder() })).toEqual({
    code: 1,
    stdout: '',
    stderr: expect.stringMatching(oneLine(`UDP port ${port + 1} is in use.*--webrtc-port`)),
  });
});

test('a worker that hangs is killed and replaced, and the other is left alone', async (context) => {
  const nats = await startNats(context);
  const config = { auth: { anonymous: true }, workers: 2, workerTimeout: '4s' };
  const gateway = await serve({ ...config, 'nats.servers': nats.url });
  await expect.poll(() => pidsOf(gateway), PATIENCE).toHaveLength(2);
  const [hung] = pidsOf(gateway, 2);
  process.kill(hung, 'SIGSTOP');
  onTestFinished(() => void (isRunning(hung) && process.kill(hung, 'SIGKILL')));
  await gateway.waitFor('stderr', /"worker":2.*workerTimeout/);
  await expect.poll(() => pidsOf(gateway, 2), PATIENCE).toHaveLength(2);
  expect(isRunning(hung)).toBe(false);
  expect(pidsOf(gateway, 1).filter(isRunning)).toHaveLength(1);
});

test.for([
  [1, 'from the start'],
  [2, 'from the start'],
  [2, 'set later'],
] as const)(
  'with %i workers and a descriptor limit %s, drops are counted and logged, and HTTP comes back',
  async ([workers, when], context) => {
    const prlimit = findProgram('prlimit') ?? missingPeer(context, 'install util-linux');
    const nats = await startNats(context);
    const flags = `--workers ${workers} --nats ${nats.url} --allow-anonymous --no-sctp --host 127.0.0.1`;
    const words = [process.execPath, command, ...`serve ${flags} --port 0`.split(' ')];
    const limit = '--nofile=128:128';
    const options = { cwd: temporaryFolder(), env: environment() };
    const gateway: any = await gatewayOf(
      start(prlimit, [when === 'set later' ? '--' : limit, ...words], options),
    );
    await expect.poll(() => pidsOf(gateway), PATIENCE).toHaveLength(workers);
    // The workers do not know of this one, so they run out of descriptors altogether.
    if (when === 'set later') {
      for (const pid of pidsOf(gateway)) execFileSync(prlimit, [limit, `--pid=${pid}`]);
    }

    const held = [];
    let dropped = 0;
    onTestFinished(() => held.forEach((socket) => void socket.destroy()));
    for (let count = 0; count < 150 * workers; count++) {
      const socket = connect(Number(new URL(gateway.url).port), '127.0.0.1').on('error', () => {});
      socket.write('GET /healthz HTTP/1.1\r\nHost: a\r\n\r\n');
      await new Promise((resolve) => socket.once('data', resolve).once('close', resolve));
      if (socket.destroyed) dropped++;
      else held.push(socket);
    }
    expect(dropped).toBeGreaterThan(20);
    await gateway.waitFor('stderr', /ERR_TOO_MANY_CONNECTIONS.*ulimit -n/);
    await Promise.all(held.map((socket) => once(socket.end(), 'close')));

    const metrics = await (await call(`${gateway.url}metrics`)).text();
    const counts = [...metrics.matchAll(/ERR_TOO_MANY_CONNECTIONS"} (\d+)/g)];
    expect(counts.reduce((sum, [, count]) => sum + Number(count), 0)).toBe(dropped);
    expect(pidsOf(gateway)).toHaveLength(workers);
  },
);
