import { describe, expect, it } from 'vitest';
import { LazySet } from '../src/index.ts';

describe('LazySet', () => {
  it('is empty before its first use', () => {
    const set = new LazySet();
    set.clear();
    expect([set.size, set.has(1), set.delete(1), [...set]]).toEqual([0, false, false, []]);
  });

  it('holds each item once, in the order of adding', () => {
    const set = new LazySet();
    for (const item of [3, 1, 3, 2]) set.add(item);
    expect(set.delete(1)).toBe(true);
    expect([set.size, set.has(2), [...set]]).toEqual([2, true, [3, 2]]);
  });

  it('ends a loop over it when it is cleared', () => {
    const set = new LazySet();
    for (const item of [1, 2]) set.add(item);
    const visited = [];
    for (const item of set) {
      visited.push(item);
      set.clear();
    }
    expect(visited).toEqual([1]);
  });
});
