import { expect, test } from 'vitest';
import { RekeySchedule } from '../src/connections/rekey-schedule.ts';

const fresh = { bytesProtected: 0, recordsLeft: 2 ** 24, ledger: { count: 0, abandonedRun: 0 } };

function scheduleAt(tsnsSent: number) {
  const schedule = new RekeySchedule();
  schedule.handshakeCompleted(Infinity, tsnsSent, 0);
  return schedule;
}

test('a rekey is due after 100 GB', () => {
  const schedule = scheduleAt(0);
  expect(schedule.isDue({ ...fresh, bytesProtected: 100e9 - 1 }, 0, 1)).toBe(false);
  expect(schedule.isDue({ ...fresh, bytesProtected: 100e9 }, 0, 1)).toBe(true);
});

test('a rekey is due long before a key has covered 2^32 TSNs, and the key never does', () => {
  const start = 2 ** 40;
  const schedule = scheduleAt(start);
  expect(schedule.isDue(fresh, start + 2 ** 30, 1)).toBe(false);
  expect(schedule.isDue(fresh, start + 2 ** 31, 1)).toBe(true);
  expect(schedule.limitReached(fresh, start + 2 ** 31, 1)).toBeUndefined();
  expect(schedule.limitReached(fresh, start + 2 ** 32 - 2 ** 20, 1)?.code).toBe(
    'ERR_DTLS_SCTP_KEY_LIMIT',
  );
});
