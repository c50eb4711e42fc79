import { execFileSync, type SpawnOptions } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import type { TestContext } from 'vitest';
import { missingPeer, requireProgram } from '../support/peers.ts';
import { start } from '../support/processes.ts';

/** The addresses at the near and the far end of a link. */
export type Link = readonly [near: string, far: string];

/** Two new network namespaces that reach only each other, by veth links named link0, link1… */
export function createNamespaces(context: TestContext, links: readonly Link[]) {
  const program = requireProgram(context, 'ip', 'iproute2');
  const ip = (command: string) => execFileSync(program, command.split(' '), { stdio: 'pipe' });

  const names = ['near', 'far'].map((end) => `sealane-${randomBytes(4).toString('hex')}-${end}`);
  for (const name of names) {
    try {
      ip(`netns add ${name}`);
    } catch {
      missingPeer(context, 'run as root, with the right to make network namespaces');
    }
    context.onTestFinished(() => void ip(`netns delete ${name}`));
  }
  for (const [index, ends] of links.entries()) {
    const device = `link${index}`;
    ip(`-n ${names[0]} link add name ${device} type veth peer name ${device} netns ${names[1]}`);
    for (const [end, address] of ends.entries()) {
      const prefix = address.includes(':') ? '64 nodad' : '24';
      ip(`-n ${names[end]} address add ${address}/${prefix} dev ${device}`);
      ip(`-n ${names[end]} link set ${device} up`);
    }
  }

  const [near, far] = names.map((name) => ({
    ip: (command: string) => ip(`-n ${name} ${command}`),
    start: (args: string[], options?: SpawnOptions) =>
      start(program, ['netns', 'exec', name, ...args], options),
  }));
  return { near, far };
}
