// The core of the rooms against a model: members of each kind come, block, fall behind and go.

import type { Entry, JoinOptions, Position, Sink } from '@sealane/rooms';
import { expect, test, vi } from 'vitest';
import { createWorld, KIB, pass, type Rights, seeded } from './world.ts';

const SEEDS = Array.from({ length: 40 }, (_, seed) => seed);
const STEPS = 400;

type World = Awaited<ReturnType<typeof createWorld>>;

/** A sink that takes as many entries as it has credit for, and notes whatever breaks a promise. */
class Reader implements Sink {
  bytesSent = 0;
  credit = Number.POSITIVE_INFINITY;
  /** The sequences of stored messages, and 'gap'. */
  readonly seen: (number | 'gap')[] = [];
  readonly faults: string[] = [];
  readonly present = new Set<string>();
  readonly rights: Rights;
  readonly options: JoinOptions;
  readonly caller;
  readonly rooms;
  readonly membership;
  /** It is due all that comes after this sequence. */
  from: number | undefined;
  last: Position | undefined;
  end: string | undefined;
  readonly #unstored = new Set<Entry>();
  #wake: (() => void) | undefined;

  constructor(world: World, node: number, rights: Rights, options: JoinOptions) {
    this.rights = rights;
    this.options = options;
    this.caller = world.caller('member', rights);
    this.rooms = world.nodes[node].rooms;
    this.from = options.after?.sequence ?? (options.history ? 0 : undefined);
    this.membership = this.rooms.join('lobby', this.caller, this, options);
  }

  allow(credit: number) {
    const wake = this.#wake;
    this.credit = credit;
    this.#wake = undefined;
    wake?.();
  }

  leave(reason = 'left') {
    this.end ??= reason;
    this.membership.leave();
  }

  hasRoom(wake: () => void) {
    if (this.credit <= 0) this.#wake = wake;
    return this.credit > 0;
  }

  write(entry: Entry) {
    const { event, position } = entry;
    if (this.end || !this.rights.subscribe) this.faults.push(`${event.type} without the right`);
    if (this.credit-- <= 0) this.faults.push(`${event.type} without room`);
    this.bytesSent++;
    if (event.type === 'gap') this.seen.push('gap');
    if (event.type === 'synced') this.from ??= event.position.sequence;
    if (event.type === 'members') {
      this.present.clear();
      for (const { id } of event.members) this.present.add(id);
    }
    if (event.type === 'presence') {
      for (const { member, present } of event.changes) {
        this.present[present ? 'add' : 'delete'](member.id);
      }
    }
    if (event.type !== 'message') return;
    if (position) {
      this.seen.push(position.sequence);
      this.last = position;
    } else if (this.#unstored.has(entry) || entry.senderId === this.membership.member.id) {
      this.faults.push('an unstored message came twice, or to its sender');
    } else {
      this.#unstored.add(entry);
    }
  }

  onJoined(start: Position) {
    if (!this.options.resumable && this.rights.subscribe) this.from ??= start.sequence;
  }

  onEnd({ code }: { code: string }) {
    if (this.end) this.faults.push('ended twice');
    this.leave(code);
  }
}

/** `senders` has the sender of each stored message, at its sequence. */
function faultsOf(reader: Reader, senders: string[]) {
  const { seen, options, membership, end, rights } = reader;
  const faults = [...reader.faults];
  const isDue = (sequence: number) =>
    options.resumable || senders[sequence] !== membership.member.id;
  let last = reader.from;
  let hasGap = false;
  const skipTo = (next: number) => {
    for (let sequence = (last ?? next) + 1; sequence < next && !hasGap; sequence++) {
      if (isDue(sequence)) faults.push(`lost ${sequence}`);
    }
  };
  for (const item of seen) {
    if (item !== 'gap') {
      if (item <= (last ?? 0) || !isDue(item)) faults.push(`${item} after ${last}, or its own`);
      skipTo(item);
      last = item;
    }
    hasGap = item === 'gap';
  }
  if (!end && rights.subscribe) skipTo(senders.length);
  if (end === 'ERR_TOO_SLOW' && options.resumable) faults.push('did not resume');
  return faults;
}

test.each(SEEDS)('each member gets all once and in order, or is told (seed %i)', async (seed) => {
  const random = seeded(seed + 1000);
  const below = (bound: number) => Math.floor(random() * bound);
  const pick = <Item>(items: readonly Item[]) => items[below(items.length)];
  const nodeCount = 1 + (seed % 2);
  const keepsAll = seed % 4 < 2;
  const world = await createWorld(
    {
      maxQueuedBytes: pick([16, 64, 256]) * KIB,
      maxQueuedBytesInAll: pick([32, 128, 1024]) * KIB,
      history: { messagesPerRoom: keepsAll ? 1e6 : 30, bytes: 1e9, maxAge: 1e9 },
    },
    { nodeCount, busDelay: () => below(6) },
  );
  const budgets = world.nodes.map(({ rooms: { budget } }) => ({
    holders: budget.holders,
    hold: vi.spyOn(budget, 'hold'),
    release: vi.spyOn(budget, 'release'),
  }));
  const readers: Reader[] = [];
  const senders = [''];
  const staying = () => readers.filter(({ end }) => !end);

  function join() {
    const after = pick([undefined, pick(readers)?.last]);
    const options = { after, history: random() < 0.3, resumable: random() < 0.5 };
    const reader = new Reader(world, below(nodeCount), { subscribe: random() < 0.85 }, options);
    reader.allow(pick([0, 3, Number.POSITIVE_INFINITY]));
    readers.push(reader);
  }

  function send({ rooms, caller, membership: { member: sender } }: Reader) {
    for (let count = pick([1, 1, 5, 20]); count > 0; count--) {
      const content = { kind: 'text', data: 'x'.repeat(pick([0, 10, 10, 900, 9000])) };
      if (random() < 0.2) {
        rooms.submit('lobby', caller, content, { sender, reliable: false });
        continue;
      }
      void rooms.submit('lobby', caller, content, { sender }).then(({ sequence }) => {
        senders[sequence] = sender.id;
      });
    }
  }

  for (let step = 0; step < STEPS; step++) {
    const reader = pick(staying());
    const dice = random();
    if (!reader || (dice < 0.12 && staying().length < 8)) join();
    else if (dice < 0.5) send(reader);
    else if (dice < 0.7) reader.allow(pick([0, 1, 10, Number.POSITIVE_INFINITY]));
    else if (dice < 0.72) reader.leave();
    else if (dice < 0.73) reader.caller.end('ERR_DRAINING');
    else if (dice < 0.76) reader.caller.change({ subscribe: !reader.rights.subscribe });
    else await pass(below(10));
  }
  for (const reader of readers) reader.allow(Number.POSITIVE_INFINITY);
  await pass(1000);

  expect(senders.length).toBeGreaterThan(100);
  expect(readers.flatMap((reader) => faultsOf(reader, senders))).toEqual([]);
  if (keepsAll) expect(readers.filter(({ seen }) => seen.includes('gap'))).toHaveLength(0);
  const ids = new Set(staying().map(({ membership }) => membership.member.id));
  for (const { options, rights, present } of staying()) {
    if (options.resumable && rights.subscribe) expect(present).toEqual(ids);
  }

  for (const reader of readers) reader.leave();
  await pass(1000);
  for (const { holders, hold, release } of budgets) {
    expect([holders.size, release.mock.calls.length]).toEqual([0, hold.mock.calls.length]);
    expect(hold.mock.calls.filter(([load]) => load.holders !== 0)).toHaveLength(0);
  }
  expect(await world.buses[0].members('lobby')).toEqual([]);
  // The bus's own sweeper is the one that stays.
  expect(vi.getTimerCount()).toBe(1);
});
