import fc from 'fast-check';
import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { quietLog } from '../../rooms/test/bus/support.ts';
import { Ledger } from '../src/messages/ledger.ts';
import { Store } from '../src/messages/store.ts';
import { roomToken, Subjects } from '../src/subjects.ts';

vi.mock('node:timers/promises', () => ({ setTimeout: async () => {} }));
beforeEach(() => void vi.useFakeTimers());
afterEach(() => void vi.useRealTimers());

const subjects = new Subjects('test');
const at = (sequence: number) => ({ epoch: 'e', sequence });
/** The room has every third message of the stream. */
const ALL = Array.from({ length: 40 }, (_, index) => 3 * index + 3);
const upTo = (last: number) => ALL.filter((sequence) => sequence <= last);

/**
 * Reads the room from a cluster in which each request for messages is answered by the next of
 * `replicas`, and then by the leader. A replica is the sequences that it holds.
 */
async function read(after: number, leader: number[], replicas: number[][]) {
  const holdings = (stream: string) =>
    stream === subjects.ledgerStream ? ALL : (replicas.shift() ?? leader);
  // A sequence that is no multiple of 3 stands for a message that its server has renumbered.
  const entry = (seq?: number) => {
    if (!seq) return undefined;
    const headers = { get: () => `message ${Math.floor(seq / 3)}` };
    return { seq, data: Buffer.from(`${seq}`), time: new Date(0), header: headers, headers };
  };
  const consumers = new Map<string, number[]>();
  const manager: any = {
    streams: {
      async getMessage(stream: string, query: any) {
        const held = holdings(stream);
        return entry(query.last_by_subj ? held.at(-1) : held.find((seq) => seq >= query.seq));
      },
      async info(stream: string, { subjects_filter: subject }: any = {}) {
        const held = holdings(stream);
        const last_seq = held === leader ? 200 : (held.at(-1) ?? 0);
        return { state: { first_seq: 1, last_seq, subjects: { [subject]: held.length } } };
      },
    },
    consumers: {
      async add(stream: string, { name, opt_start_seq: from }: any) {
        const held = holdings(stream);
        // One that is behind starts at its own end, and has caught up when the pull comes.
        const end = held.at(-1) ?? 0;
        const due = end < from ? leader.filter((seq) => seq > end) : held.filter((s) => s >= from);
        consumers.set(name, due);
        return { name };
      },
      delete: async () => {},
    },
  };
  const link: any = {
    epoch: 'e',
    maxPayload: 1 << 20,
    retry: (operation: any) => operation('e'),
    async gather(subject: string, _request: object, take: any) {
      const due = consumers.get(subject.split('.').at(-1)!)!;
      due.some((seq, index) => {
        const reply = `$JS.ACK.s.c.1.${seq}.${index + 1}.0.${due.length - index - 1}`;
        return take({ ...entry(seq), reply });
      });
      return true;
    },
  };
  const told = [];
  const abandon = () => told.push('new epoch');
  const streams: any = { replicated: true, highestSeen: at(0), keyLifetime: 120_000, abandon };
  const ledger = new Ledger(link, manager, subjects, streams);
  const store = new Store({ link, manager, subjects, streams, ledger, log: quietLog });
  for await (const found of store.read(roomToken('room'), at(after), at(120))) {
    told.push(found === 'gap' ? found : found.position.sequence);
  }
  return told;
}

const times = (count: number, replica: number[]) => Array<number[]>(count).fill(replica);

test('a consumer on a replica that is behind doubles nothing', async () => {
  expect(await read(60, ALL, [...times(8, ALL), upTo(9)])).toEqual(ALL.slice(20));
});

test('a former leader that knows of no further message loses nothing', async () => {
  expect(await read(108, ALL, times(4, upTo(108)))).toEqual([111, 114, 117, 120]);
  expect(await read(108, ALL, times(4, []))).toEqual([111, 114, 117, 120]);
});

test('what a replica skips is read from the leader', async () => {
  const holed = ALL.filter((sequence) => sequence !== 99);
  expect(await read(60, ALL, [...times(8, ALL), holed])).toEqual(ALL.slice(20));
});

test('what the leader itself has lost is a gap', async () => {
  const without = (...lost: number[]) => ALL.filter((sequence) => !lost.includes(sequence));
  expect(await read(108, without(114), [])).toEqual([111, 'gap', 117, 120]);
  expect(await read(108, without(117, 120), [])).toEqual([111, 114, 'gap']);
});

const renumbered = ALL.map((sequence) => (sequence < 90 ? sequence : sequence + 2));

test('what a replica numbers differently is read from the leader', async () => {
  expect(await read(60, ALL, [...times(8, ALL), renumbered])).toEqual(ALL.slice(20));
});

test('a leader that numbers differently ends the epoch, and nothing comes twice', async () => {
  expect(await read(108, renumbered, [])).toEqual(['new epoch', 'gap']);
});

test('whichever replicas answer, the messages come once and in order, or a gap', async () => {
  const index = fc.nat(ALL.length - 1);
  const replica = fc.record({ first: index, last: index, hole: fc.option(index) });
  const replicas = fc.array(fc.option(replica, { freq: 2 }), { maxLength: 40, size: 'max' });
  const property = fc.asyncProperty(index, index, replicas, async (after, evicted, states) => {
    const leader = ALL.slice(evicted);
    const holdings = states.map((state) =>
      state
        ? ALL.filter(
            (_, at) =>
              at >= Math.min(state.first, evicted) && at <= state.last && at !== state.hole,
          )
        : leader,
    );
    let due = after + 1;
    let excused = false;
    for (const told of [...(await read(ALL[after], leader, holdings)), 'end']) {
      if (told !== 'gap') {
        const reached = told === 'end' ? ALL.length : ALL.indexOf(told as number);
        if (excused) expect(reached).toBeGreaterThanOrEqual(due);
        else expect(reached).toBe(due);
        due = reached + 1;
      }
      excused = told === 'gap';
    }
  });
  await fc.assert(property, { seed: 15, numRuns: 1000 });
});
