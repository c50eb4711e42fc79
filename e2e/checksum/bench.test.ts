import { nodeCrypto } from '@sealane/crypto/node';
import { expect, it } from 'vitest';
import { countMisses, DAMAGES } from '../../bench/checksums/errors.ts';

const experiment = { size: 1500, trials: 250, seed: 1, crypto: nodeCrypto };
const missesOf = (name: string, seed = 1) =>
  countMisses(
    DAMAGES.find((damage) => damage.name === name),
    { ...experiment, seed },
  );

it('the benchmark counts a miss for every algorithm if nothing is damaged', () => {
  expect(countMisses({ name: 'none', apply() {} }, experiment)).toEqual([250, 250, 250, 250, 250]);
});

it('each kind of damage changes the packet, which CRC32c and the tag notice', () => {
  for (const damage of DAMAGES) expect(countMisses(damage, experiment).slice(3)).toEqual([0, 0]);
});

it('the benchmark finds the blind spots that the arithmetic predicts', () => {
  expect(missesOf('2 words swapped')[0]).toBe(250);
  expect(missesOf('0x00 for 0xFF')).toEqual([0, 250, 0, 0, 0]);
  expect(missesOf('0x0000 for 0xFFFF')).toEqual([250, 250, 250, 0, 0]);
});

it('the seed decides the counts', () => {
  expect(missesOf('2 bits flipped')).toEqual(missesOf('2 bits flipped'));
  expect(missesOf('2 bits flipped', 2)).not.toEqual(missesOf('2 bits flipped'));
});
