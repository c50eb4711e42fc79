import { readdirSync } from 'node:fs';
import { expect, test } from 'vitest';
import { temporaryFolder } from '../support/folders.ts';
import { startNats } from '../support/nats.ts';
import { bindUdp } from '../support/sockets.ts';
import {
  browse,
  call,
  clientOf,
  dial,
  first,
  freePorts,
  membersOf,
  offer,
  PATIENCE,
  serve,
} from './serve-support.ts';
import { oneLine, run } from './support.ts';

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
