import { expect, test } from 'vitest';
import { ByteBudget } from '../src/index.ts';

function evictedAmong(shares: Record<string, number>, ownedByNobody = 0) {
  const budget = new ByteBudget(100);
  const evicted: string[] = [];
  budget.bytes = Object.values(shares).reduce((total, share) => total + share, ownedByNobody);
  budget.makeRoom(Object.entries(shares), (name) => {
    evicted.push(name);
    budget.bytes -= shares[name];
  });
  return evicted;
}

test('nobody is evicted at the limit', () => {
  expect(evictedAmong({ one: 60, other: 40 })).toEqual([]);
});

test('over it, the largest go first, until a tenth is free', () => {
  expect(evictedAmong({ small: 5, large: 8, middle: 7, tiny: 1 }, 80)).toEqual(['large', 'middle']);
});

test('one that holds nothing is never evicted', () => {
  expect(evictedAmong({ idle: 0, busy: 1 }, 200)).toEqual(['busy']);
});
