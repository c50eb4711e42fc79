import { describe, expect, test, vi } from 'vitest';
import { Admission } from '../../src/peer/admission.ts';
import { HandshakeBudget } from '../../src/peer/handshake-budget.ts';
import { MemoryBudget } from '../../src/peer/memory-budget.ts';
import { GRACE } from '../../src/peer/pending-peers.ts';
import { channelPair, first, KIB, MIB, STACKS, withCode } from '../support/pairs.ts';

const holding = (heldBytes: number) => ({ heldBytes, evict: vi.fn() });

describe('a budget', () => {
  test('ends those that hold most, and not the one that came last', () => {
    const budget = new MemoryBudget(100);
    const holders = [30, 60, 5, 10].map(holding);
    for (const holder of holders) budget.review(holder);
    expect(holders.map(({ evict }) => evict.mock.calls.length)).toEqual([0, 1, 0, 0]);
  });

  test('ends nobody for memory that has been freed since it was counted', () => {
    const budget = new MemoryBudget(100);
    const [shrunk, gone, late] = [40, 50, 95].map(holding);
    budget.review(shrunk);
    budget.review(gone);
    shrunk.heldBytes = 0;
    budget.remove(gone);
    budget.review(late);
    expect(late.evict).not.toHaveBeenCalled();
  });

  test('counts a stranger for what it has sent, or for what that takes if it is more', () => {
    const budget = new HandshakeBudget(1024, MIB);
    const [talker, hoarder, modest] = [0, 20 * MIB, 0].map(holding);
    for (const session of [talker, hoarder, modest])
      budget.open(session, { refuse: session.evict });
    budget.charge(hoarder, KIB);
    budget.charge(talker, 12 * MIB);
    budget.charge(modest, 28 * KIB);
    expect([hoarder, talker].map(({ evict }) => evict.mock.calls.length)).toEqual([1, 0]);
    budget.charge(talker, 20 * MIB);
    expect([talker, modest].map(({ evict }) => evict.mock.calls.length)).toEqual([1, 0]);
  });
});

describe('when every pending place is taken, a newcomer', () => {
  function crowdOf(...hosts: string[]) {
    const admission = new Admission<number>({ maxPendingPeers: hosts.length });
    for (const [index, host] of hosts.entries()) admission.beginHandshake(index, host, 0);
    return admission;
  }

  test('displaces the oldest of the heaviest network', () => {
    expect(crowdOf('192.0.2.1', '2001:db8::1', '2001:db8::2').findRoom('192.0.2.2', 0)).toBe(1);
  });

  test('from the heaviest network displaces only its own, once that has had its time', () => {
    const admission = crowdOf('192.0.2.1', '192.0.2.2', '192.0.2.2');
    expect(() => admission.findRoom('192.0.2.2', GRACE - 1)).toThrow('maxPendingPeers');
    expect(admission.findRoom('192.0.2.2', GRACE)).toBe(1);
  });

  test('among equals displaces the oldest, once that has had its time', () => {
    const admission = crowdOf('192.0.2.1', '192.0.2.2');
    expect(() => admission.findRoom('192.0.2.3', GRACE - 1)).toThrow('maxPendingPeers');
    expect(admission.findRoom('192.0.2.3', GRACE)).toBe(0);
  });
});

describe.for(STACKS)('reassemblyBudget on %s', (stack) => {
  const server = { reassemblyBudget: 512 * KIB };

  test('does not count what only waits for a slow reader', async () => {
    const { near, far, client } = await channelPair(stack, { server });
    for (let count = 0; count < 80; count++) void near.send(new Uint8Array(10 * KIB));
    await client.flush();
    for (let count = 0; count < 80; count++) expect(await far.receive()).toHaveLength(10 * KIB);
  });

  test('ends a peer whose unfinished message is over it', async () => {
    const { near, far } = await channelPair(stack, { server });
    near.send(new Uint8Array(4 * MIB)).catch(() => {});
    await expect(first(far)).rejects.toMatchObject(
      withCode('ERR_REASSEMBLY_BUDGET', 'reassemblyBudget'),
    );
  });
});
