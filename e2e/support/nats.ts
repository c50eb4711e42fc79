import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { type TestContext, vi } from 'vitest';
import { findProgram, missingPeer } from './peers.ts';
import { freeTcpPorts } from './sockets.ts';

export interface NatsSettings {
  /** Default true. */
  jetStream?: boolean;
  /** Further lines for the server's configuration file. */
  config?: string;
}

/** Debian puts it in /usr/sbin, which is not on every user's PATH. */
export const natsProgram =
  findProgram(process.env.SEALANE_TEST_NATS ?? 'nats-server') ??
  findProgram('/usr/sbin/nats-server');

/** Starts a nats-server that ends with the test. */
export async function startNats(context: TestContext, settings: NatsSettings = {}) {
  if (!natsProgram) missingPeer(context, 'install the Debian package nats-server');
  const server = new NatsServer(settings);
  context.onTestFinished(() => server.close());
  await server.start();
  return server;
}

/** Starts a JetStream cluster of servers named `server0` and so on, and waits for its leader. */
export async function startNatsCluster(context: TestContext, size: number) {
  const addresses = (await freeTcpPorts(size)).map((port) => `127.0.0.1:${port}`);
  const routes = JSON.stringify(addresses.map((address) => `nats://${address}`));
  const servers = await Promise.all(
    addresses.map((address, index) => {
      const cluster = `cluster { name: test, listen: "${address}", routes: ${routes} }`;
      return startNats(context, { config: `server_name: server${index}\n${cluster}` });
    }),
  );
  const led = async () => {
    const reports = await Promise.all(servers.map((server) => server.monitor('jsz')));
    return reports.every((report) => report.meta_cluster?.leader);
  };
  await vi.waitUntil(led, { timeout: 30_000 });
  return servers;
}

/** A nats-server on loopback, which keeps its port and its store from one start to the next. */
export class NatsServer {
  readonly #folder = mkdtempSync(join(tmpdir(), 'sealane-nats-'));
  readonly store = join(this.#folder, 'store');
  readonly #settings: NatsSettings;
  #process: ChildProcess | undefined;
  #monitorPort = -1;
  port = -1;

  constructor(settings: NatsSettings = {}) {
    this.#settings = settings;
  }

  get url() {
    return `nats://127.0.0.1:${this.port}`;
  }

  async start() {
    const { jetStream = true, config = '' } = this.#settings;
    const file = join(this.#folder, 'nats.conf');
    const storage = jetStream ? `jetstream { store_dir: ${JSON.stringify(this.store)} }` : '';
    writeFileSync(file, `${storage}\n${config}\n`);
    const flags = ['-c', file, '-a', '127.0.0.1', '-p', `${this.port}`, '-m', '-1'];
    const child = spawn(natsProgram!, flags, { stdio: ['ignore', 'ignore', 'pipe'] });
    this.#process = child;
    await new Promise<void>((resolve, reject) => {
      let output = '';
      child.once('error', reject);
      child.once('close', () => reject(new Error(`nats-server ended:\n${output}`)));
      createInterface({ input: child.stderr }).on('line', (line) => {
        output = `${output}${line}\n`.slice(-4000);
        const [, what, port] = /(client connections|http monitor) on \S+:(\d+)/.exec(line) ?? [];
        if (what === 'client connections') this.port = Number(port);
        if (what === 'http monitor') this.#monitorPort = Number(port);
        if (line.includes('Server is ready')) resolve();
      });
    });
  }

  /** Ends the server with no chance to tidy up. */
  async kill() {
    const child = this.#process;
    this.#process = undefined;
    if (!child || child.exitCode !== null || child.signalCode !== null) return;
    child.kill('SIGKILL');
    await once(child, 'exit');
  }

  async restart() {
    await this.kill();
    await this.start();
  }

  /** Freezes the server, whose connections stay open and say nothing. */
  pause() {
    this.#process?.kill('SIGSTOP');
  }

  resume() {
    this.#process?.kill('SIGCONT');
  }

  /** One of the server's own reports, such as `connz?subs=1`. */
  async monitor(report: string): Promise<any> {
    return (await fetch(`http://127.0.0.1:${this.#monitorPort}/${report}`)).json();
  }

  async close() {
    await this.kill();
    rmSync(this.#folder, { recursive: true, force: true });
  }
}
