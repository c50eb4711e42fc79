import { expect, test } from 'vitest';
import { LabelRouter } from '../src/channels/router.ts';

function routerOf(...patterns: string[]) {
  const router = new LabelRouter<() => string>();
  for (const pattern of patterns) router.add(pattern, () => pattern);
  return (label: string) => {
    const match = router.find(label);
    return match && [match.handler(), match.params];
  };
}

test('text beats a parameter, which beats a wildcard, in whatever order they were added', () => {
  const patterns = ['game/*', 'game/:id', 'game/new', ':kind/new', 'game/:id/chat'];
  for (const find of [routerOf(...patterns), routerOf(...patterns.toReversed())]) {
    expect(find('game/new')).toEqual(['game/new', {}]);
    expect(find('game/7')).toEqual(['game/:id', { id: '7' }]);
    expect(find('game/new/chat')).toEqual(['game/:id/chat', { id: 'new' }]);
    expect(find('game/7/a/b')).toEqual(['game/*', { '*': '7/a/b' }]);
    expect(find('quiz/new')).toEqual([':kind/new', { kind: 'quiz' }]);
    expect(find('game')).toBeUndefined();
  }
});

test.each(['100%', '%2F', 'a?b=c', '#general', '..', 'ルーム 1', ':id', '*'])(
  'a label is text and no URL: %s',
  (id) => {
    expect(routerOf('game/:id')(`game/${id}`)).toEqual(['game/:id', { id }]);
  },
);

test('a parameter is never empty, and slashes and case count', () => {
  const find = routerOf('game/:id', '#general');
  for (const label of ['game/', '/game/7', 'game/7/', 'Game/7', '']) {
    expect(find(label)).toBeUndefined();
  }
  expect(find('#general')).toEqual(['#general', {}]);
});

test.each([
  [['a/*/b'], 'last segment'],
  [['a/:id(\\d+)'], 'whole segment'],
  [[':id/:id'], 'appears twice'],
  [['a/:x', 'a/:y'], 'already takes'],
])('%j is refused with the reason', (patterns, reason) => {
  expect(() => routerOf(...patterns)).toThrow(reason);
});
