import { expect, test } from 'vitest';
import { countSteps } from '../../../sctp/test/exhaustion/steps.ts';
import { Scripted } from '../scripted.ts';

test('the resets of at most 1,024 unused streams await an answer, and channels still close', () => {
  const peer = new Scripted();
  peer.peerOpens(65_533);
  for (let id = 0; id < 65_535; id++) peer.peerResets(id);
  expect(peer.resets).toHaveLength(1024 + 1);
  expect(peer.resets.at(-1)).toBe(65_533);
  peer.peerAnswersReset(0);
  peer.peerResets(40_000);
  expect(peer.resets.at(-1)).toBe(40_000);
});

test('streams whose OPEN was refused count as held until they are reset', () => {
  const peer = new Scripted();
  peer.peerSends(1, 50, 'no OPEN');
  expect(peer.session.heldBytes).toBeGreaterThan(0);
  peer.peerAnswersReset(1);
  peer.peerResets(1);
  expect(peer.session.heldBytes).toBe(0);
});

test('a repeated reset of all streams costs nothing for those that it has reset already', () => {
  const stepsAt = (count: number) => {
    const peer = new Scripted();
    for (let index = 0; index < count; index++) peer.peerOpens(2 * index + 1);
    peer.peerResets();
    peer.peerOpens(60_001);
    const steps = countSteps(() => peer.peerResets());
    expect(peer.resets).toHaveLength(count + 1);
    return steps;
  };
  expect(stepsAt(2000)).toBeLessThan(1.25 * stepsAt(10));
});
