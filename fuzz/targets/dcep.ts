// DCEP's messages, and the life of a session's channels on a transport whose peer does as it pleases.
import { deepStrictEqual, equal, ok } from 'node:assert';
import {
  type ChannelOptions,
  type DataChannel,
  type IncomingMessage,
  PPID_DCEP,
  Session,
} from '@sealane/session';
import {
  NEVER,
  SealaneError,
  type SendStream,
  type StreamOptions,
  type StreamTransport,
  type TransportEvent,
} from '@sealane/wire';
import {
  ACK_MESSAGE,
  readOpen,
  tryReadOpen,
  writeOpen,
} from '../../packages/session/src/channels/dcep.ts';
import { resolveProperties } from '../../packages/session/src/channels/properties.ts';
import type { Target } from '../engine/target.ts';
import { attempt, type Choices, Repertoire, readScript } from '../support/script.ts';

const STREAMS = [0, 1, 2, 3, 4, 5, 9, 65_534];
const PPIDS = [PPID_DCEP, 51, 53, 56, 57, 52, 0];

interface Unfinished {
  readonly streamId: number;
  readonly ppid: number;
  readonly unordered: boolean;
  readonly messageId: number;
}

const READER = { type: 'ready', wake(): void {} } as const;
const NO_PACKET = new Uint8Array(0);

/** A transport that keeps its contract, under a session and an application that reads all. */
class Rig implements StreamTransport<TransportEvent> {
  readonly mode = 'webrtc';
  streamCount = 65_535;
  heldBytes = 0;
  state: 'connecting' | 'connected' | 'shutting-down' | 'closed' = 'connecting';
  readonly session: Session;
  /** With whether each has had its last event. */
  readonly channels = new Map<DataChannel, boolean>();
  readonly resetting = new Set<number>();
  readonly unfinished: Unfinished[] = [];
  readonly #events: TransportEvent[] = [];
  readonly #readsInParts: boolean;
  readonly #begun = new Set<IncomingMessage>();
  #messageCount = 0;
  #now = 0;

  constructor(setup: Choices) {
    const channels = {
      parity: setup.pick(['even', 'odd']),
      firstStreamId: setup.pick([0, 1]),
      maxChannels: setup.pick([undefined, 1, 3]),
    };
    this.session = new Session(this, {
      channels,
      maxMessageSize: 150_000,
      reassemblyLimit: 250_000,
    });
    this.#readsInParts = setup.flag();
  }

  send({ streamId }: StreamOptions): void {
    this.#checkUsable(streamId);
  }

  /** It takes each message at once, so it has no use for most of a stream. */
  openStream(options: StreamOptions): SendStream {
    const write = (): void => this.send(options);
    const idle = (): void => {};
    const stream = {
      write,
      writeShared: write,
      writeFrom: write,
      configure: idle,
      cancelAll: idle,
    };
    return { ...stream, isEmpty: true } as unknown as SendStream;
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
  handlePacket(): void {}
  handleTimeout(): void {}

  abort(error: SealaneError): void {
    this.state = 'closed';
    this.#events.push({ type: 'closed', error });
  }

  pollEvent(): TransportEvent | undefined {
    return this.#events.shift();
  }

  pollTransmit(): number {
    return 0;
  }

  nextDeadline(): number {
    return NEVER;
  }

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
    this.#events.push(event);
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

  /** Runs the session's next timer, if it has one. */
  wait(): void {
    const deadline = this.session.nextDeadline();
    if (deadline === NEVER) return;
    this.#now = Math.max(this.#now, deadline);
    this.session.handleTimeout(this.#now);
  }

  readEvents(): void {
    const { session, channels } = this;
    do {
      for (let event = session.pollEvent(); event; event = session.pollEvent()) {
        if (!('channel' in event)) continue;
        ok(!channels.get(event.channel), `${event.type} came after channel-closed`);
        channels.set(event.channel, event.type === 'channel-closed');
      }
      for (const channel of channels.keys()) while (this.#read(channel));
      for (const message of this.#begun) while (this.#readPart(message));
    } while (this.#events.length > 0);
    session.pollTransmit(NO_PACKET, this.#now);
  }

  checkEnd(): void {
    this.emit({ type: 'closed', error: undefined });
    equal(this.heldBytes, 0, 'receive window was kept, or released twice');
    for (const { state } of this.channels.keys())
      equal(state, 'closed', 'a channel outlived its transport');
  }

  /** Returns whether there may be more. */
  #read({ inbox }: DataChannel): boolean {
    try {
      const next = this.#readsInParts ? inbox.readStream(READER) : inbox.read(READER);
      if (typeof next === 'string') return false;
      if ('header' in next) this.#begun.add(next);
      else ok(next.first && next.last, 'a message was read in part');
      return true;
    } catch (error) {
      if (!(error instanceof SealaneError)) throw error;
      return error.code === 'ERR_MESSAGE_TOO_LARGE';
    }
  }

  #readPart(message: IncomingMessage): boolean {
    let next: Uint8Array | 'wait' | 'end' = 'end';
    attempt(() => {
      next = message.read(READER);
    });
    if (next === 'end') this.#begun.delete(message);
    return typeof next !== 'string';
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
    const options = { ...channelOptions(choices), negotiatedId };
    attempt(() => rig.channels.set(rig.session.openChannel(options), false));
  },
  send(rig: Rig, choices) {
    const channel = choices.pick([...rig.channels.keys()]);
    const isText = choices.flag();
    attempt(() => channel?.outbox().writeShared(choices.rest(), isText, 0));
  },
  close: (rig: Rig, choices) => choices.pick([...rig.channels.keys()])?.close(),
  shutDown: (rig: Rig) => rig.session.shutdown(0),
  wait: (rig: Rig) => rig.wait(),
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
