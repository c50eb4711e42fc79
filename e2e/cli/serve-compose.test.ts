import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { expect, onTestFinished, type TestContext, test } from 'vitest';
import { WebSocket } from 'ws';
import { parse } from 'yaml';
import { readEvents } from '../../packages/gateway/test/api/support.ts';
import { natsProgram } from '../support/nats.ts';
import { findProgram, missingPeer, requireProgram } from '../support/peers.ts';
import { start } from '../support/processes.ts';
import { planContainers, readImage, type Service } from './serve-containers.ts';
import {
  browse,
  call,
  clientOf,
  dial,
  environment,
  first,
  gatewayOf,
  membersOf,
  offer,
  PATIENCE,
} from './serve-support.ts';
import { root } from './support.ts';

const VARIABLES = {
  SEALANE_JWT_SECRET: randomBytes(32).toString('hex'),
  SEALANE_NATS_TOKEN: `1${randomBytes(32).toString('hex')}`,
  SEALANE_WEBRTC_ANNOUNCE: '127.0.0.1',
};

/** Compose checks the file against its schema, and fills it in. It needs no engine for that. */
function composeConfig(context: TestContext, variables: Record<string, string>) {
  const words = ['--file', 'docker-compose.yml', 'config'];
  const options = { cwd: root, env: environment(variables) };
  return start(requireProgram(context, 'docker-compose'), words, options).exited;
}

test.for(['SEALANE_JWT_SECRET', 'SEALANE_NATS_TOKEN'])(
  'the deployment has no %s of its own',
  async (name, context) => {
    const { code, stderr } = await composeConfig(context, { ...VARIABLES, [name]: '' });
    expect(stderr).toContain('openssl rand');
    expect(code).not.toBe(0);
  },
);

test('the image does not run as root', () => {
  expect(readImage().user).toMatch(/^[1-9]\d*:/);
});

test('the services of docker-compose.yml, run as processes, serve rooms through the balancer', async (context) => {
  const haproxy = findProgram('/usr/sbin/haproxy') ?? requireProgram(context, 'haproxy');
  if (!natsProgram) missingPeer(context, 'install the Debian package nats-server');
  const { code, stdout, stderr } = await composeConfig(context, VARIABLES);
  expect(code, stderr).toBe(0);
  const services: Record<string, Service> = parse(stdout).services;
  expect(Object.keys(services).sort()).toEqual(['balancer', 'gateway-1', 'gateway-2', 'nats']);
  const { image, exec, published, translate } = await planContainers(services);

  await exec('nats', [natsProgram, ...services.nats.command!]).waitFor('stderr', /is ready/);
  const natsHealth = translate('nats', services.nats.healthcheck!.test.at(-1)!);
  await expect.poll(async () => (await call(natsHealth)).status, PATIENCE).toBe(200);
  const [one, two] = await Promise.all(
    ['gateway-1', 'gateway-2'].map((name) =>
      gatewayOf(exec(name, [...image.entrypoint, ...(services[name].command ?? image.command)])),
    ),
  );
  const balancer = exec('balancer', [haproxy, ...services.balancer.command!.slice(1)]);
  const url = `http://127.0.0.1:${published('balancer', 8080, 'tcp')}/`;
  const statusOf = async (path: string) => (await call(url + path)).status;
  await expect.poll(() => statusOf('readyz'), PATIENCE).toBe(200);
  expect((await exec('gateway-1', image.healthcheck).exited).code).toBe(0);

  for (const path of ['metrics', '%6detrics', 'v1/..%2fmetrics']) {
    expect(await statusOf(path)).toBe(404);
  }
  expect((await call(`${one.url}metrics`)).status).toBe(200);

  const rights = ['--sub', 'ada', '--publish', '*', '--subscribe', '*'];
  const printed = await exec('gateway-1', [...image.entrypoint, 'token', ...rights]).exited;
  const token = printed.stdout.trim();
  const headers = { authorization: `Bearer ${token}` };
  expect((await offer(url)).status).toBe(401);

  // The gateways take turns, each with its own port, and a peer is deleted on the other one.
  const answers = [await offer(url, headers), await offer(url, headers)];
  expect(answers.flatMap(({ announced }) => announced).sort()).toEqual([
    `127.0.0.1:${published('gateway-1', 4001, 'udp')}`,
    `127.0.0.1:${published('gateway-2', 4002, 'udp')}`,
  ]);
  expect((await call(answers[1].peer, headers, undefined, 'DELETE')).status).toBe(204);

  // Both began at once on one volume, and agree on its certificates.
  const client = clientOf(translate('gateway-1', '/var/lib/sealane'));
  const peers = [
    await dial(published('gateway-1', 9899, 'udp'), client),
    await dial(published('gateway-2', 9900, 'udp'), client),
    await browse(url, headers),
  ];
  const channels = peers.map((peer) => peer.openChannel('lobby'));
  await expect.poll(() => membersOf(url, 'lobby', headers), PATIENCE).toHaveLength(3);
  const events = readEvents(await call(`${url}v1/rooms/lobby/events`, headers));
  const publish = (text: string) =>
    call(`${url}v1/rooms/lobby/messages`, { ...headers, 'content-type': 'text/plain' }, text);
  await publish('to all');
  expect(await Promise.all(channels.map(first))).toEqual(['to all', 'to all', 'to all']);
  expect((await events.next())?.data.data).toBe('to all');
  await events.close();

  const protocols = ['sealane.v1', `bearer.${token}`];
  const socket = new WebSocket(`${url.replace('http', 'ws')}v1/socket`, protocols);
  onTestFinished(() => socket.terminate());
  expect(String((await once(socket, 'message'))[0])).toContain('ada');

  one.child.kill('SIGTERM');
  expect((await one.exited).code).toBe(0);
  for (const text of ['one', 'two', 'three']) expect((await publish(text)).ok).toBe(true);
  await balancer.waitFor('stderr', /gateway-1 is DOWN/);
  expect((await exec('gateway-1', image.healthcheck).exited).code).toBe(1);
  expect(two.logs().filter(({ level }) => level >= 50)).toEqual([]);
});
