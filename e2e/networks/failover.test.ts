import { randomBytes } from 'node:crypto';
import { expect, test } from 'vitest';
import { requireAddon } from '../../packages/native/test/support.ts';
import { command, makeCertificates } from '../cli/support.ts';
import { createNamespaces } from './namespaces.ts';

const FIRST = ['10.9.0.1', '10.9.0.2'] as const;

test.for([
  { transport: 'raw', backend: 'default', second: ['fd09::1', 'fd09::2'] },
  { transport: 'udp', backend: 'default', second: ['fd09::1', 'fd09::2'] },
  { transport: 'udp', backend: 'default', second: ['10.9.1.1', '10.9.1.2'] },
  { transport: 'udp', backend: 'fallback', second: ['fd09::1', 'fd09::2'] },
] as const)(
  'a transfer that rekeys moves to $second.1 when its link is cut, and back ($transport, $backend back end)',
  async ({ transport, backend, second }, context) => {
    if (transport === 'raw') requireAddon(context);
    const { near, far } = createNamespaces(context, [FIRST, second]);
    const { server, client } = await makeCertificates();
    const env = backend === 'fallback' ? { ...process.env, SEALANE_NATIVE: '0' } : process.env;
    const sealane = (flags: string, security: string[]) => [
      process.execPath,
      command,
      ...flags.split(' '),
      '--transport',
      transport,
      ...security,
    ];

    const listener = far.start(
      sealane(`listen --once --port 9899 --host ${FIRST[1]} --host ${second[1]}`, server),
      { env },
    );
    await listener.waitFor('stderr', /listening/);
    const sender = near.start(
      sealane(
        `connect ${FIRST[1]}:9899 --host ${second[1]} --servername localhost --rekey-bytes 1MB -v`,
        client,
      ),
      { env },
    );

    const parts = Array.from({ length: 3 }, () => randomBytes(4e6));
    const received = () =>
      expect.poll(() => listener.bytes().length, { timeout: 20_000, interval: 5 });
    sender.child.stdin.write(parts[0]);
    await received().toBeGreaterThan(0);
    far.ip('link set link0 down');
    sender.child.stdin.write(parts[1]);
    await received().toBe(8e6);
    await sender.waitFor('stderr', /10.9.0.2 is potentially-failed/);

    far.ip('link set link0 up');
    await sender.waitFor('stderr', /10.9.0.2 is potentially-failed.*10.9.0.2 is active/s);
    // The second link goes too, so only the first can carry the rest.
    far.ip('link set link1 down');
    sender.child.stdin.end(parts[2]);
    expect(await sender.exited).toMatchObject({
      code: 0,
      stderr: expect.stringMatching(/ [1-9]\d* rekey/),
    });
    expect((await listener.exited).code).toBe(0);
    expect(listener.bytes().equals(Buffer.concat(parts))).toBe(true);
  },
);
