import { fileURLToPath } from 'node:url';
import { expect, test } from 'vitest';
import { root } from '../cli/support.ts';
import { build } from '../sctp/usrsctp-peer.ts';
import { createNamespaces } from './namespaces.ts';

const SCENE = fileURLToPath(new URL('asconf-scene.ts', import.meta.url));
const LINKS = [
  ['10.9.0.1', '10.9.0.2'],
  ['10.9.1.1', '10.9.1.2'],
] as const;

test.for(['client', 'server'])(
  'usrsctp and we, as %s, each add, prefer and delete an address (RFC 5061)',
  async (role, context) => {
    const { near, far } = createNamespaces(context, LINKS);
    const usrsctp = [build(context, 'usrsctp-addresses'), LINKS[0][1]];
    if (role === 'client') await far.start(usrsctp).waitFor('stdout', /listening/);
    const scene = near.start([process.execPath, '--import', 'tsx', SCENE, role, ...LINKS.flat()], {
      cwd: root,
    });
    await scene.waitFor('stdout', /ready/);
    if (role === 'server') far.start([...usrsctp, LINKS[0][0]]);

    const { code, stdout, stderr } = await scene.exited;
    expect(stdout.trim().split('\n'), stderr).toEqual([
      'ready',
      'it: add 10.9.1.2; we know 10.9.0.2* 10.9.1.2',
      'we: add 10.9.1.1; it knows 10.9.0.1* 10.9.1.1',
      'it: set-primary 10.9.1.2; we know 10.9.0.2 10.9.1.2*',
      'we: set-primary 10.9.1.1; it knows 10.9.0.1 10.9.1.1*',
      'we: delete 10.9.0.1; it knows 10.9.1.1*',
      'it: delete 10.9.0.2; we know 10.9.1.2*',
    ]);
    expect(code, stderr).toBe(0);
  },
);
