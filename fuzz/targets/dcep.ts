// DCEP's messages, and the life of channels on a transport whose peer does as it pleases.
import { deepStrictEqual, equal } from 'node:assert';
import {
  ChannelMultiplexer,
  type ChannelOptions,
  type DataChannel,
  PPID_DCEP,
} from '@sealane/channels';
import {
  type MessageOptions,
  type MessageTransport,
  SealaneError,
  type TransportEvent,
} from '@sealane/wire';
import { ACK_MESSAGE, readOpen, tryReadOpen, writeOpen } from '../../packages/channels/src/dcep.ts';
import { resolveProperties } from '../../packages/channels/src/properties.ts';
import type { Target } from '../engine/target.ts';
import { MessageOrder } from '../support/message-order.ts';
import { attempt, type Choices, Repertoire, readScript } from '../support/script.ts';

const STREAMS = [0, 1, 2, 3, 4, 5, 9, 65_534];
const PPIDS = [PPID_DCEP, 51, 53, 56, 57, 52, 0];

interface Unfinished {
  readonly streamId: number;
  readonly ppid: number;
  readonly unordered: boolean;
  readonly messageId: number;
}

/** A transport that keeps its contract, under a multiplexer and an application that reads all. */
class Rig implements MessageTransport {
  streamCount = 65_535;
  heldBytes = 0;
  state: 'connecting' | 'connected' | 'shutting-down' | 'closed' = 'connecting';
  readonly multiplexer: ChannelMultiplexer;
  readonly channels = new Map<DataChannel, MessageOrder>();
  readonly resetting = new Set<number>();
  readonly unfinished: Unfinished[] = [];
  #messageCount = 0;

  constructor(setup: Choices) {
    this.multiplexer = new ChannelMultiplexer(this, {
      parity: setup.pick(['even', 'odd']),
      firstStreamId: setup.pick([0, 1]),
      maxChannels: setup.pick([undefined, 1, 3]),
    });
  }

  send({ streamId }: MessageOptions): void {
    this.#checkUsable(streamId);
  }

  resetStream(streamId: number): void {
    this.#checkUsable(streamId);
    this.resetting.add(streamId);
  }

  release(cost: number): void {
    this.heldBytes -= cost;
  }

  resume(): void {}
  shutdown(): void {}
  abort(): void {}

  connect(streamCount = this.streamCount): void {
    if (this.state !== 'connecting') return;
    this.state = 'connected';
    this.streamCount = streamCount;
    this.emit({ type: 'connected' });
  }

  emit(event: TransportEvent): void {
    this.connect();
    if (this.state === 'closed') return;
    if (event.type === 'closed') this.state = 'closed';
    if (event.type === 'data') this.heldBytes += event.cost;
    this.multiplexer.handleEvent(event, 0);
    this.readEvents();
  }

  begin(streamId: number, ppid: number, bytes: Uint8Array, last = true, unordered = false): void {
    this.deliver({ streamId, ppid, unordered, messageId: this.#messageCount++ }, bytes, true, last);
  }

  deliver(message: Unfinished, content: Uint8Array, first: boolean, last: boolean): void {
    const bytes = content.length > 0 ? content : new Uint8Array(1);
    if (!last) this.unfinished.push(message);
    this.emit({ type: 'data', ...message, bytes, first, last, cost: bytes.length });
  }

  takeUnfinished(choices: Choices): Unfinished | undefined {
    return this.unfinished.splice(choices.below(this.unfinished.length || 1), 1)[0];
  }

  watch(channel: DataChannel): MessageOrder {
    const order = this.channels.get(channel) ?? new MessageOrder();
    this.channels.set(channel, order);
    return order;
  }

  readEvents(): void {
    for (let event = this.multiplexer.pollEvent(); event; event = this.multiplexer.pollEvent()) {
      // A message that the channel dropped part by part may be abandoned all the same.
      const order = this.watch(event.channel);
      if (event.type !== 'message-abandoned' || order.isUnderWay(event.messageId))
        order.check(event);
      if (event.type === 'data') this.release(event.cost);
    }
    while (this.multiplexer.pollRefusal());
  }

  checkEnd(): void {
    this.emit({ type: 'closed', error: undefined });
    equal(this.heldBytes, 0, 'receive window was kept, or released twice');
    for (const { state } of this.channels.keys())
      equal(state, 'closed', 'a channel outlived its transport');
  }

  #checkUsable(streamId: number): void {
    const isOpen = this.state === 'connecting' || this.state === 'connected';
    if (isOpen && streamId < this.streamCount && !this.resetting.has(streamId)) return;
    throw new SealaneError('ERR_SCTP_CLOSED', 'the stream cannot be used');
  }
}

function channelOptions(choices: Choices): ChannelOptions {
  return {
    label: 'x'.repeat(choices.pick([1, 0, 300])),
    ordered: choices.flag(),
    priority: choices.pick([256, 0]),
    ...choices.pick([{}, { maxRetransmits: 0 }, { maxPacketLifeTime: 100 }]),
  };
}

const repertoire = new Repertoire({
  connect: (rig: Rig, choices) => rig.connect(choices.pick([65_535, 4, 1])),
  peerSendsDcep(rig: Rig, choices) {
    const [streamId, bytes] = [choices.pick(STREAMS), choices.rest()];
    const properties = tryReadOpen(bytes);
    if (properties) deepStrictEqual(readOpen(writeOpen(properties)), properties);
    rig.begin(streamId, PPID_DCEP, bytes);
  },
  peerOpens(rig: Rig, choices) {
    const streamId = choices.pick(STREAMS);
    rig.begin(streamId, PPID_DCEP, writeOpen(resolveProperties(channelOptions(choices))));
  },
  peerAcknowledges: (rig: Rig, choices) => rig.begin(choices.pick(STREAMS), PPID_DCEP, ACK_MESSAGE),
  peerBegins(rig: Rig, choices) {
    const [streamId, ppid] = [choices.pick(STREAMS), choices.pick(PPIDS)];
    const [last, unordered] = [choices.flag(), choices.flag()];
    rig.begin(streamId, ppid, choices.rest(), last, unordered);
  },
  peerGoesOn(rig: Rig, choices) {
    const [message, last, isLarge] = [rig.takeUnfinished(choices), choices.flag(), choices.flag()];
    if (message) rig.deliver(message, isLarge ? LARGE_PART : choices.rest(), false, last);
  },
  peerAbandons(rig: Rig, choices) {
    const message = rig.takeUnfinished(choices);
    if (message) rig.emit({ type: 'message-abandoned', ...message });
  },
  peerResets(rig: Rig, choices) {
    const streamIds = choices.list(3, () => choices.pick(STREAMS));
    // The transport first gives up what the reset cuts short.
    for (const message of rig.unfinished.splice(0)) {
      if (streamIds.length > 0 && !streamIds.includes(message.streamId))
        rig.unfinished.push(message);
      else rig.emit({ type: 'message-abandoned', ...message });
    }
    rig.emit({ type: 'incoming-reset', streamIds });
  },
  peerAnswersReset(rig: Rig, choices) {
    const streamIds = [...rig.resetting].slice(choices.below(3));
    for (const streamId of streamIds) rig.resetting.delete(streamId);
    rig.emit({ type: 'outgoing-reset', streamIds, performed: !choices.flag() });
  },
  peerShutsDown(rig: Rig) {
    rig.connect();
    if (rig.state === 'connected') rig.state = 'shutting-down';
  },
  peerAborts: (rig: Rig) =>
    rig.emit({ type: 'closed', error: new SealaneError('ERR_SCTP_ABORTED', '') }),
  open(rig: Rig, choices) {
    const negotiatedId = choices.flag() ? choices.pick(STREAMS) : undefined;
    attempt(() => rig.watch(rig.multiplexer.open({ ...channelOptions(choices), negotiatedId }, 0)));
  },
  send(rig: Rig, choices) {
    const channel = choices.pick([...rig.channels.keys()]);
    attempt(() => channel?.send(choices.pick(['text', 'binary']), choices.rest(), 0));
  },
  close: (rig: Rig, choices) => choices.pick([...rig.channels.keys()])?.close(0),
  refuseUnclaimed: (rig: Rig) => rig.multiplexer.refuseUnclaimed(0),
  endStalledCloses: (rig: Rig) => rig.multiplexer.endStalledCloses(),
});

const LARGE_PART = new Uint8Array(100_000);

export const target: Target = {
  memoryLimit: 4 * 1024 * 1024,
  run(input) {
    const { setup, steps } = readScript(input);
    const rig = new Rig(setup);
    for (const step of steps) {
      repertoire.perform(rig, step);
      rig.readEvents();
    }
    // Closing frees everything, so half of the scripts stay open to be weighed.
    if (!setup.flag()) rig.checkEnd();
    return rig;
  },
  seeds() {
    const open = writeOpen(resolveProperties({ label: 'chät', protocol: 'p', maxRetransmits: 2 }));
    return [
      repertoire.script(
        [],
        ['peerSendsDcep', 1, open],
        ['peerBegins', 1, 1, 1, 0, 'hello'],
        ['peerResets', 1, 1],
        ['peerAnswersReset'],
      ),
      repertoire.script(
        [],
        ['open'],
        ['connect'],
        ['peerAcknowledges'],
        ['send'],
        ['close'],
        ['peerAnswersReset'],
        ['peerResets', 1, 0],
      ),
      repertoire.script(
        [],
        ['peerBegins', 1, 0, 0, 0, open.subarray(0, 5)],
        ['peerGoesOn', 0, 1, 0, open.subarray(5)],
      ),
    ];
  },
};
