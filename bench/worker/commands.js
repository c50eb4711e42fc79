import { setTimeout as sleep } from 'node:timers/promises';
import { Members } from './members.js';
import { Traffic } from './traffic.js';
import { watchTurns } from './turns.js';

/** Peers that connect at one time. */
const CONCURRENCY = 32;
const COLLECTIONS = 3;
const PAUSE = 100;
const OPEN_TIMEOUT = 2000;

/**
 * What a trial can ask of a worker. A stack has `listen(options, onLink)`, which gives an address,
 * and `connect(address, options, channels)`, which gives links. A link is one open channel:
 * `send(bytes)`, whose result is awaited before the next, `onMessage(handler)`, `isOpen()` and
 * `close()`. Sealane's links also have their `peer`. A stack for rooms has `connectMember(address,
 * options)`, which gives what members.js needs of one member.
 */
export function createCommands(stack, options) {
  const members = new Members();
  let traffic;
  let stopWatching;

  return {
    listen({ size, echo }) {
      traffic = new Traffic(size, { echo });
      return stack.listen(options, (link) => traffic.add(link));
    },

    async connect({ address, size, peers = 1, channels = 1, greet = false }) {
      traffic ??= new Traffic(size);
      let left = peers;
      const connectInTurn = async () => {
        while (left-- > 0) {
          const links = await stack.connect(address, options, channels);
          const flows = links.map((link) => traffic.add(link));
          if (greet) await Promise.all(flows.map((flow) => traffic.greet(flow)));
        }
      };
      await Promise.all(Array.from({ length: CONCURRENCY }, connectInTurn));
    },

    disconnect: () => traffic.clear(),
    stream: (duration) => traffic.stream(duration),
    receive: (total) => traffic.receive(total),
    flood: () => void traffic.stream(Number.POSITIVE_INFINITY),
    progress: () => ({ messages: traffic.arrived, time: performance.now() }),
    pingPong: (load) => traffic.pingPong(load),
    broadcast: (load) => traffic.broadcast(load),
    converse: (load) => traffic.converse(load),
    rekeys: () => traffic.links[0].peer?.stats().rekeys ?? 0,

    connectMembers: ({ address, count }) =>
      members.connect(count, () => stack.connectMember(address, options)),
    join: (rooms) => members.join(rooms),
    leave: () => members.leave(),
    reconnect: () => members.reconnect(),
    talk: (load) => members.talk(load),

    watchTurns() {
      stopWatching = watchTurns();
    },
    longestTurn: () => stopWatching(),

    async expectOpen(expected) {
      const count = () => traffic.links.filter((link) => link.isOpen()).length;
      for (let waited = 0; count() !== expected; waited += PAUSE) {
        if (waited > OPEN_TIMEOUT) throw new Error(`${count()} of ${expected} channels are open`);
        await sleep(PAUSE);
      }
    },

    expectGroup(expected) {
      for (const { peer } of traffic.links) {
        const group = peer?.security.group ?? expected;
        if (group !== expected) throw new Error(`the key exchange was ${group}, not ${expected}`);
      }
    },

    cpuSeconds() {
      const { user, system } = process.cpuUsage();
      return (user + system) / 1e6;
    },

    async memory() {
      // Finalizers run, and pages go back to the system, only after a collection.
      for (let round = 0; round < COLLECTIONS; round++) {
        globalThis.gc();
        await sleep(PAUSE);
      }
      return process.memoryUsage();
    },
  };
}
