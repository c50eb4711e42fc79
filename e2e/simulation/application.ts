import type { Outbox } from '@sealane/session';
import { type QueuedMessage, SealaneError, type SendStream, type Waiter } from '@sealane/wire';
import { BareTraffic } from './bare-traffic.ts';
import { ChannelTraffic } from './channel-traffic.ts';
import type { Role } from './configuration.ts';
import type { Dice } from './dice.ts';
import { check, type Flow } from './model.ts';
import { drawPayload, HaltingSource, type SizeName, stream } from './payloads.ts';
import { Reader } from './reader.ts';
import type { Session, SessionEvent, Transport } from './stacks.ts';
import type { Outlet, Traffic } from './traffic.ts';
import type { World } from './world.ts';

const RFC6083_LIMIT = 16_384;

/** One side's program on its session. It tells the model all that it does and sees. */
export class Application {
  readonly role: Role;
  readonly session: Session;
  readonly transport: Transport;
  readonly traffic: Traffic;
  readonly reader: Reader;
  state: 'connecting' | 'connected' | 'closed' | 'failed' = 'connecting';
  /** Nothing has been sent since the transport said that all was acknowledged. */
  isDry = false;
  readonly #world: World;
  readonly #dice: Dice;
  readonly #sources: HaltingSource[] = [];
  readonly #streams = new Set<SendStream>();
  #writersWaiting = 0;

  constructor(world: World, role: Role, session: Session, dice: Dice) {
    this.role = role;
    this.session = session;
    this.transport = session.transport as Transport;
    this.#world = world;
    this.#dice = dice;
    this.reader = new Reader(world, role, dice.fork());
    const Kind = world.configuration.carries === 'channels' ? ChannelTraffic : BareTraffic;
    this.traffic = new Kind(world, role, session, this.reader, dice);
  }

  get hasEnded(): boolean {
    return this.state === 'closed' || this.state === 'failed';
  }

  /** A command may be refused only by a connection that is on its way out. */
  attempt(command: () => void): void {
    try {
      if (!this.hasEnded) command();
    } catch (error) {
      if (!(error instanceof SealaneError)) throw error;
      if (!this.#world.model.mayBeEnding) {
        // A `closed` that waits to be polled tells more, so it gets to fail the run first.
        const { network, model } = this.#world;
        network.after(0, () => check(model.mayBeEnding, `${this.role}: ${error.message}`));
      }
      this.#world.journal.note(this.role, 'event: command refused', error.code);
    }
  }

  send(size: SizeName): void {
    const number = this.#world.model.nextNumber();
    const outlet = this.#dice.pick(this.traffic.outlets(number));
    if (outlet) this.#sendTo(outlet, number, size);
  }

  /** A small message on everything that is open. */
  sendEverywhere(): void {
    const { model } = this.#world;
    for (let index = 0; ; index++) {
      const number = model.nextNumber();
      const outlet = this.traffic.outlets(number)[index];
      if (!outlet) return;
      this.#sendTo(outlet, number, 'small');
    }
  }

  shutDown(): void {
    const { journal, model, network } = this.#world;
    journal.note(this.role, 'action: shut down');
    model.excuse('shutdown');
    this.reader.noteClose(this.session);
    this.session.shutdown(network.now);
  }

  abort(): void {
    const { journal, model, network } = this.#world;
    journal.note(this.role, 'action: abort');
    model.excuse('abort');
    this.session.abort(new SealaneError('ERR_ABORTED', 'the workload says so'), network.now);
  }

  handleEvent(event: SessionEvent): void {
    const { journal } = this.#world;
    check(!this.hasEnded, `${this.role} got ${event.type} after closed`);
    this.#excuseDeadlock();
    if (event.type === 'ready') event.wake();
    else if (!('channel' in event))
      journal.note(this.role, `event: ${event.type}`, detailOf(event));
    this.traffic.handleEvent(event);
    this.#handleOwnEvent(event);
  }

  checkAtRest(): void {
    const { role } = this;
    this.traffic.checkAtRest();
    this.reader.checkAtRest();
    check(
      this.#sources.every((source) => source.isDone),
      `${role} has a source that is not done`,
    );
    check(this.#writersWaiting === 0, `${role} has a writer that was never woken`);
    for (const { buffered, isEmpty } of this.#streams) {
      check(buffered === 0 && isEmpty, `${role} has a stream that counts ${buffered} bytes`);
    }
  }

  /** The side that ends itself for a deadlock knows of it before any event says so. */
  #excuseDeadlock(): void {
    const { configuration, model } = this.#world;
    if (this.session.closeReason?.code !== 'ERR_REASSEMBLY_LIMIT') return;
    check(configuration[this.role].isCramped, `${this.role} saw a deadlock though it had room`);
    model.excuse('deadlock');
  }

  #handleOwnEvent(event: SessionEvent): void {
    const { configuration, model, network, journal } = this.#world;
    switch (event.type) {
      case 'connected':
        check(this.state === 'connecting', `${this.role} connected twice`);
        check(this.transport.security?.version === configuration.version, 'another DTLS version');
        check(this.transport.mode === configuration.mode, 'another mode');
        this.state = 'connected';
        break;
      case 'verify-certificate':
        network.after(this.#dice.pick([0, 1, 1, 40, 2000]), () => {
          const verdict = { identity: 'the peer', validUntil: Infinity };
          this.transport.acceptCertificate(event.handshakeId, verdict, network.now);
        });
        break;
      case 'send-failed': {
        const { flow, number } = event.context as { flow: Flow; number: number };
        flow.failed(number, event.sent);
        break;
      }
      case 'sender-dry':
        this.isDry = true;
        break;
      case 'peer-shutdown':
        if (!configuration[this.role].allowHalfOpen) break;
        network.after(this.#dice.integer(0, 1000), () => this.attempt(() => this.shutDown()));
        break;
      case 'warning':
        check(model.mayBeEnding, `${this.role} got a warning: ${event.error.message}`);
        break;
      case 'rekey-refused':
        // A hello waits only 10 s for its answer, and a storm may be longer.
        check(/ignored/.test(event.error.message) || model.mayBeEnding, 'a rekey was refused');
        break;
      case 'closed':
        check(event.error || model.mayBeEnding, `${this.role} closed, though nobody asked`);
        if (this.state === 'connecting' && !event.error) model.excuse('withdrawal');
        this.state = event.error ? 'failed' : 'closed';
        journal.count(`ending: ${event.error?.code ?? 'clean'}`);
        if (event.error) model.checkError(this.role, event.error);
        break;
    }
  }

  #sendTo(outlet: Outlet, number: number, size: SizeName): void {
    const { configuration, journal } = this.#world;
    const { flow, tag, ordered, reliability } = outlet;
    const { bytes, lent } = drawPayload(size, this.#dice);
    if (configuration.mode === 'rfc6083' && bytes.length > RFC6083_LIMIT) {
      if (this.state === 'connected') this.#sendTooMuch(outlet, lent);
      return;
    }
    const form = this.#dice.weighted(formsFor(outlet, lent));
    this.#write(outlet, lent, form, { flow, number });
    this.isDry = false;

    const limit = Object.keys(reliability).find((key) => reliability[key] !== undefined);
    const arrives = /given up|cancelled/.test(form) ? 'never' : limit ? 'perhaps' : 'always';
    flow.sent({ number, tag, bytes, ordered, arrives });
    const manner = `${ordered ? 'ordered' : 'unordered'}, ${limit ?? 'reliable'}`;
    for (const trait of [manner, size, form]) journal.count(`send: ${trait}`);
    journal.tell(
      this.role,
      `sends ${number} on ${flow.name}: ${bytes.length} bytes, ${manner}, ${form}`,
    );
  }

  #sendTooMuch(outlet: Outlet, bytes: Uint8Array): void {
    try {
      outlet.outbox().write(bytes, this.#world.network.now);
    } catch (error) {
      if (error.code !== 'ERR_MESSAGE_TOO_LARGE') throw error;
      this.#world.journal.note(this.role, 'send: too large for RFC 6083');
      return;
    }
    throw new Error(`RFC 6083 took a message of ${bytes.length} bytes`);
  }

  #write(outlet: Outlet, bytes: Uint8Array, form: Form, context: unknown): void {
    const { now } = this.#world.network;
    const outbox = outlet.outbox();
    this.#streams.add(outbox.stream);
    if (form === 'streamed' || form === 'streamed and cancelled') {
      const terms = { givesUp: form !== 'streamed', context };
      const message = stream(outbox, bytes, terms, this.#world, this.#dice.fork());
      if (message.isOpen) message.notifyWhenWritable(this.#newWriter());
      return;
    }
    let message: QueuedMessage;
    if (form === 'halting' || form === 'given up') {
      const source = this.#halting(bytes, form, outbox);
      message = outbox.stream.writeFrom(outlet.ppid, source, now, context);
      this.#sources.push(source);
    } else if (form === 'copied') {
      message = outbox.write(bytes, now, context);
    } else {
      message = outbox.writeShared(bytes, outlet.isText, now, context);
    }
    if (form === 'cancelled') outbox.cancel(message);
    if (!outbox.stream.isWritable) outbox.stream.notifyWhenWritable(message, this.#newWriter());
  }

  #newWriter(): Waiter {
    let isWaiting = true;
    this.#writersWaiting++;
    const wake = () => {
      check(isWaiting, 'a writer was woken twice');
      isWaiting = false;
      this.#writersWaiting--;
    };
    return { type: 'ready', wake };
  }

  #halting(bytes: Uint8Array, form: Form, { stream }: Outbox): HaltingSource {
    const dice = this.#dice.fork();
    return new HaltingSource(bytes, form === 'given up', dice, () => {
      this.#world.network.after(dice.pick([0, 5, 300]), () => stream.resume());
    });
  }
}

type Form = keyof ReturnType<typeof formsFor>;

/** How a message is handed over. Text is always shared, and a source is never empty. */
function formsFor({ isText }: Outlet, { length }: Uint8Array) {
  const [ifBinary, ifAny] = [Number(!isText), Number(length > 0)];
  return {
    shared: 16,
    copied: 16 * ifBinary,
    cancelled: 1,
    halting: 4 * ifAny,
    'given up': ifAny,
    streamed: 4 * ifBinary,
    'streamed and cancelled': ifBinary,
  };
}

function detailOf(event: SessionEvent): string {
  if ('error' in event) return event.error ? `${event.error.code}: ${event.error.message}` : '';
  if (event.type === 'send-failed') return `${(event.context as { number: number }).number}`;
  const { type: _, chain: __, ...rest } = event as SessionEvent & { chain?: unknown };
  return Object.entries(rest)
    .map(([key, value]) => `${key}=${value}`)
    .join(' ');
}
