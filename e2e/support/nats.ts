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
  /** Further lines for the `jetstream` block. */
  jetStreamConfig?: string;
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
  #settings: NatsSettings;
  #process: ChildProcess | undefined;
  #monitorPort = -1;
  port = -1;
  /** Its latest warnings and errors. */
  log = '';

  constructor(settings: NatsSettings = {}) {
    this.#settings = settings;
  }

  get url() {
    return `nats://127.0.0.1:${this.port}`;
  }

  async start() {
    const file = this.#writeConfig();
    const flags = ['-c', file, '-a', '127.0.0.1', '-p', `${this.port}`, '-m', '-1'];
    const child = spawn(natsProgram!, flags, { stdio: ['ignore', 'ignore', 'pipe'] });
    this.#process = child;
    await new Promise<void>((resolve, reject) => {
      let output = '';
      child.once('error', reject);
      child.once('close', () => reject(new Error(`nats-server ended:\n${output}`)));
      createInterface({ input: child.stderr }).on('line', (line) => {
        output = `${output}${line}\n`.slice(-4000);
        if (/\[(WRN|ERR)](?!.*rout(e|ing))/.test(line))
          this.log = `${this.log}${line}\n`.slice(-20_000);
        const [, what, port] = /(client connections|http monitor) on \S+:(\d+)/.exec(line) ?? [];
        if (what === 'client connections') this.port = Number(port);
        if (what === 'http monitor') this.#monitorPort = Number(port);
        if (line.includes('Server is ready')) resolve();
      });
    });
  }

  /** Ends the server with no chance to tidy up. */
  kill() {
    return this.#end('SIGKILL');
  }

  /** Shuts the server down in good order. */
  stop() {
    return this.#end('SIGINT');
  }

  /** Has the running server take other lines for its configuration file. */
  reconfigure(config: string) {
    this.#settings = { ...this.#settings, config };
    this.#writeConfig();
    this.#process?.kill('SIGHUP');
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
  async monitor(report: string, timeout = 30_000): Promise<any> {
    return (
      await fetch(`http://127.0.0.1:${this.#monitorPort}/${report}`, {
        signal: AbortSignal.timeout(timeout),
      })
    ).json();
  }

  async close() {
    await this.kill();
    rmSync(this.#folder, { recursive: true, force: true });
  }

  #writeConfig() {
    const { jetStream = true, jetStreamConfig = '', config = '' } = this.#settings;
    const file = join(this.#folder, 'nats.conf');
    const storage = `jetstream { store_dir: ${JSON.stringify(this.store)}\n${jetStreamConfig} }`;
    writeFileSync(file, `${jetStream ? storage : ''}\n${config}\n`);
    return file;
  }

  async #end(signal: NodeJS.Signals) {
    const child = this.#process;
    if (!child || child.exitCode !== null || child.signalCode !== null) return;
    child.kill(signal);
    await once(child, 'exit');
  }
}
