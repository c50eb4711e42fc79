import type { MessagePart } from '@sealane/session';
import type { Role } from './configuration.ts';
import type { Dice } from './dice.ts';
import { check, type Flow } from './model.ts';
import type { Reader } from './reader.ts';
import type { Session, SessionEvent } from './stacks.ts';
import { type Outlet, PRIORITIES, RELIABILITIES, type Traffic } from './traffic.ts';
import type { World } from './world.ts';

/** Messages of every kind on the same streams. To close a stream is to reset it. */
export class BareTraffic implements Traffic {
  readonly #world: World;
  readonly #role: Role;
  readonly #session: Session;
  readonly #reader: Reader;
  readonly #dice: Dice;
  readonly #streams = [0, 1];
  readonly #resetting = new Set<number>();
  readonly #resets = { ours: new Map<number, number>(), theirs: new Map<number, number>() };

  constructor(world: World, role: Role, session: Session, reader: Reader, dice: Dice) {
    this.#world = world;
    this.#role = role;
    this.#session = session;
    this.#reader = reader;
    this.#dice = dice;
    const place = (message: MessagePart) => [this.#incomingFlow(message.streamId), tagOf(message)];
    reader.follow({ inbox: session.bare.inbox, place });
  }

  open(): void {
    const streamId = this.#dice.integer(0, this.#world.configuration.streams - 1);
    if (!this.#streams.includes(streamId)) this.#streams.push(streamId);
  }

  close(): void {
    const streamId = this.#dice.pick(this.#streams);
    if (streamId === 0 || this.#resetting.has(streamId)) return;
    this.#session.transport.resetStream(streamId, this.#world.network.now);
    this.#world.journal.note(this.#role, 'action: reset stream', `${streamId}`);
    this.#resetting.add(streamId);
    this.#countReset('ours', streamId);
  }

  outlets(ppid: number): Outlet[] {
    const { model } = this.#world;
    const unordered = this.#dice.chance(0.3);
    const reliability = this.#dice.pick(RELIABILITIES);
    const options = { ppid, unordered, priority: this.#dice.pick(PRIORITIES), ...reliability };
    return this.#streams
      .filter((streamId) => !this.#resetting.has(streamId))
      .map((streamId) => ({
        flow: model.from(this.#role, this.#flowName('ours', streamId)),
        tag: tagOf(options),
        ppid,
        isText: false,
        ordered: !unordered,
        reliability,
        outbox: () => this.#session.bare.outbox({ ...options, streamId }, ppid),
      }));
  }

  handleEvent(event: SessionEvent): void {
    if (event.type === 'streams-reset') {
      // One inbox serves all streams, so only now can it be told what came before the reset.
      this.#reader.catchUp();
      for (const streamId of event.streams) {
        this.#incomingFlow(streamId).end();
        this.#countReset('theirs', streamId);
      }
    } else if (event.type === 'outgoing-reset') {
      check(event.performed || this.#world.model.mayBeEnding, 'a reset was refused');
      for (const streamId of event.streamIds) {
        check(this.#resetting.delete(streamId), `nobody asked to reset stream ${streamId}`);
      }
    }
  }

  checkAtRest(): void {
    check(
      this.#resetting.size === 0,
      `${this.#role}'s reset of ${[...this.#resetting]} never ended`,
    );
  }

  #incomingFlow(streamId: number): Flow {
    return this.#world.model.to(this.#role, this.#flowName('theirs', streamId));
  }

  #countReset(whose: 'ours' | 'theirs', streamId: number): void {
    this.#resets[whose].set(streamId, (this.#resets[whose].get(streamId) ?? 0) + 1);
  }

  #flowName(whose: 'ours' | 'theirs', streamId: number): string {
    return `stream ${streamId}/${this.#resets[whose].get(streamId) ?? 0}`;
  }
}

function tagOf({ ppid, unordered }: { ppid: number; unordered: boolean }): string {
  return `PPID ${ppid}, ${unordered ? 'unordered' : 'ordered'}`;
}
