import { expect, test } from 'vitest';
import { startDemo } from '../cli/support.ts';
import { nodeDataChannel, untilChannelIs, werift } from '../webrtc/remote.ts';

test.for([
  ['node-datachannel', nodeDataChannel],
  ['werift', werift],
] as const)('%s joins a room with a terminal', async ([, startRemote], context) => {
  const demo = await startDemo();
  const remote = await startRemote(context);
  await remote('open', 'lobby');
  const response = await fetch(`${demo.url}v1/peers`, {
    method: 'POST',
    headers: { 'content-type': 'application/sdp' },
    body: await remote('offer'),
  });
  expect(response.status).toBe(201);
  await remote('accept', await response.text());
  await untilChannelIs(remote, 'lobby', 'open');

  // The library's end echoes, and a room sends nobody's message back by itself.
  const terminal = await demo.joinRoom();
  terminal.child.stdin.write('there and back\n');
  await terminal.waitFor('stdout', /^there and back\n$/);
});
