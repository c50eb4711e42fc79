import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { call, clientOf, gatewayOf, SECRET } from '../cli/serve-support.ts';
import { temporaryFolder } from '../support/folders.ts';
import { releases, today } from './builds.ts';
import { command, eventually, joinLobby, stop } from './support.ts';

/** It may have only keys that the first release knew. */
const CONFIGURATION = `
host: 127.0.0.1
http: { port: 0, prefix: /live }
stateDir: state
origins: [https://app.example]
auth:
  jwt:
    secretFile: secret
  certificates:
    - name: client
      publish: [lobby]
      subscribe: [lobby]
metrics.token: for-the-scraper
webrtc: { announce: 127.0.0.1, receiveWindow: 1MiB, timers: { minRto: 500ms } }
sctp: { port: 0, rekeyInterval: 10m }
limits:
  maxMessageSize: 1KiB
  history: { messagesPerRoom: 2, maxAge: 10m }
`;

function contentsOf(folder: string) {
  return Object.fromEntries(
    readdirSync(folder).map((name) => [name, readFileSync(join(folder, name), 'utf8')]),
  );
}

describe.each(releases)('what a user of $name has on disk', ({ release }) => {
  test('the configuration means the same today, and the state folder is kept', async (context) => {
    const old = release(context);
    const folder = temporaryFolder();
    const [file, state] = [join(folder, 'sealane.yaml'), join(folder, 'state')];
    writeFileSync(file, CONFIGURATION);
    writeFileSync(join(folder, 'secret'), `${SECRET}\n`);
    let made: object | undefined;

    for (const build of [old, today]) {
      const gateway = await gatewayOf(command(build, ['serve', '--config', file]));
      made ??= contentsOf(state);
      const { url, sctpPorts } = gateway;
      expect(url).toMatch(/\/live\/?$/);
      const at = (path: string) => new URL(`/live/${path}`, url).href;
      expect((await call(at('metrics'))).status).toBe(401);
      expect((await call(at('metrics'), { authorization: 'Bearer for-the-scraper' })).ok).toBe(
        true,
      );
      const origin = 'https://app.example';
      const preflight = await call(at('v1/peers'), { origin }, undefined, 'OPTIONS');
      expect(preflight.headers.get('access-control-allow-origin')).toBe(origin);

      const ada = await joinLobby(old, url, 'ada');
      await expect(ada.room.send('x'.repeat(2000))).rejects.toHaveProperty(
        'code',
        'ERR_MESSAGE_TOO_LARGE',
      );
      const address = { host: '127.0.0.1', port: sctpPorts[0] };
      const service = await old.load('sealane').connect({ ...address, ...clientOf(state) });
      onTestFinished(() => service.abort());
      const channel = service.openChannel('lobby');
      for (const text of ['one', 'two', 'three']) await channel.send(text);
      await eventually(ada.heard).toEqual(['one', 'two', 'three']);
      const late = await joinLobby(old, url, 'late', { history: true });
      await eventually(late.heard).toEqual(['two', 'three']);

      for (const { client } of [ada, late]) client.close();
      await stop(gateway);
    }
    expect(made).toHaveProperty(['ca.key']);
    expect(contentsOf(state)).toMatchObject(made!);
  });
});
