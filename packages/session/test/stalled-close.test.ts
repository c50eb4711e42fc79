import { NEVER } from '@sealane/wire';
import { expect, test } from 'vitest';
import { Scripted } from './scripted.ts';

function withClosingChannel() {
  const link = new Scripted();
  link.streamCount = 2;
  link.open().close();
  return link;
}

test('a close that the peer performs but never returns ends with an error after a minute', () => {
  const link = withClosingChannel();
  link.peerAnswersReset(0);
  link.advance(59_000);
  expect(link.story()).toEqual([]);
  link.advance(1000);
  link.peerSends(0, 51, 'too late');
  expect(link.story()).toEqual(['closed ours ERR_CHANNEL_CLOSE_TIMEOUT']);
  expect([link.heldCost, link.session.nextDeadline()]).toEqual([0, NEVER]);

  expect(() => link.open()).toThrow(/in use/);
  link.peerResets(0);
  expect(link.story()).toEqual([]);
  expect(link.open().id).toBe(0);
});

test('a close waits while our reset is pending, and while the peer still sends', () => {
  const link = withClosingChannel();
  link.advance(90_000);
  link.peerAnswersReset(0);
  for (const text of ['one', 'two', 'three']) {
    link.advance(30_000);
    link.peerSends(0, 51, text);
  }
  link.peerResets(0);
  expect(link.story()).toEqual([
    'data ours one',
    'data ours two',
    'data ours three',
    'closed ours',
  ]);
});
