import { expect, test } from 'vitest';
import { Scripted } from './scripted.ts';

function withClosingChannel() {
  const link = new Scripted();
  link.streamCount = 2;
  link.open().close(0);
  return link;
}

const sweep = (link: Scripted, times: number) =>
  Array.from({ length: times }, () => link.multiplexer.endStalledCloses());

test('a close that the peer performs but never returns ends with an error', () => {
  const link = withClosingChannel();
  link.peerAnswersReset(0);
  expect(sweep(link, 2)).toEqual([true, false]);
  link.peerSends(0, 51, 'too late');
  expect(link.story()).toEqual(['closed ours ERR_CHANNEL_CLOSE_TIMEOUT']);
  expect(link.heldCost).toBe(0);

  expect(() => link.open()).toThrow(/in use/);
  link.peerResets(0);
  expect(link.story()).toEqual([]);
  expect(link.open().id).toBe(0);
});

test('a close waits while our reset is pending, and while the peer still sends', () => {
  const link = withClosingChannel();
  sweep(link, 3);
  link.peerAnswersReset(0);
  for (const text of ['one', 'two']) {
    sweep(link, 1);
    link.peerSends(0, 51, text);
  }
  link.peerResets(0);
  expect(link.story()).toEqual(['data ours one', 'data ours two', 'closed ours']);
});
