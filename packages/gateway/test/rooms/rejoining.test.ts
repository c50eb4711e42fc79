// A room that is left and joined again at once, as when a component of a page is mounted anew.
import { expect, test } from 'vitest';
import { codeOf, createWorld, pass, until } from './world.ts';

const numbered = (prefix: string, count: number) =>
  Array.from({ length: count }, (_, index) => `${prefix}${index}`);

async function meet() {
  const world = await createWorld();
  const [alice, bob] = [world.user('alice'), world.user('bob').join()];
  const first = alice.join();
  await until(Promise.all([first.ready, bob.ready]));
  return { ...world, alice, bob, first };
}

test.each(['whole', 'cut'])('all pending sends arrive, in order, over a %s link', async (link) => {
  const { alice, bob, first } = await meet();
  const sends = numbered('old', 100).map((text) => first.send(text));
  const left = first.leave();
  const second = alice.join();
  sends.push(second.send('new'));
  await pass(7);
  if (link === 'cut') alice.wire.reset();
  await until(Promise.all([...sends, left]));
  await pass(100);
  expect(bob.seen).toEqual([...numbered('old', 100), 'new']);
  expect(second.seen).toEqual(bob.seen);
  expect([first.ends, second.ends]).toEqual([[undefined], []]);
  expect(bob.members).toEqual([bob.self, second.self]);
});

test('any number of rooms may wait, and one that is left unused is passed over', async () => {
  const { alice, bob, first } = await meet();
  const sends = [first.send('first')];
  void first.leave();
  void alice.join().leave();
  const third = alice.join();
  sends.push(third.send('third'));
  void third.leave();
  const last = alice.join('lobby', { history: true });
  expect(() => alice.join()).toThrow(expect.objectContaining({ code: 'ERR_ALREADY_JOINED' }));
  await until(Promise.all([...sends, last.send('last')]));
  await pass(100);
  expect([bob.seen, last.seen]).toEqual(Array(2).fill(['first', 'third', 'last']));
});

test('closing the client closes a room that waits', async () => {
  const { alice, first } = await meet();
  const codes = [codeOf(first.send('first'))];
  void first.leave();
  const second = alice.join();
  codes.push(codeOf(second.send('second')), codeOf(second.ready));
  alice.client.close();
  expect(await Promise.all(codes)).toEqual(Array(3).fill('ERR_CLOSED'));
  expect(second.ends).toEqual([undefined]);
});
