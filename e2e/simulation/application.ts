import { SealaneError } from '@sealane/wire';
import { BareTraffic } from './bare-traffic.ts';
import { ChannelTraffic } from './channel-traffic.ts';
import type { Role } from './configuration.ts';
import type { Dice } from './dice.ts';
import { check, type Flow } from './model.ts';
import { drawPayload, HaltingSource, type SizeName } from './payloads.ts';
import { Reader } from './reader.ts';
import type { Session, SessionEvent } from './stacks.ts';
import type { Outlet, Traffic } from './traffic.ts';
import type { World } from './world.ts';

const RFC6083_LIMIT = 16_384;

/** One side's program on its session. It tells the model all that it does and sees. */
export class Application {
  readonly role: Role;
  readonly session: Session;
  readonly traffic: Traffic;
  readonly reader: Reader;
  state: 'connecting' | 'connected' | 'closed' | 'failed' = 'connecting';
  /** Nothing has been sent since the transport said that all was acknowledged. */
  isDry = false;
  readonly #world: World;
  readonly #dice: Dice;
  readonly #sources: HaltingSource[] = [];

  constructor(world: World, role: Role, session: Session, dice: Dice) {
    this.role = role;
    this.session = session;
    this.#world = world;
    this.#dice = dice;
    this.reader = new Reader(world, role, (cost) => session.release(cost));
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
        this.#world.network.after(0, () => check(false, `${this.role}: ${error.message}`));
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
    if (event.type !== 'data') journal.note(this.role, `event: ${event.type}`, detailOf(event));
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
  }

  #handleOwnEvent(event: SessionEvent): void {
    const { configuration, model, network, journal } = this.#world;
    switch (event.type) {
      case 'connected':
        check(this.state === 'connecting', `${this.role} connected twice`);
        check(this.session.security?.version === configuration.version, 'another DTLS version');
        check((this.session.mode ?? 'webrtc') === configuration.mode, 'another mode');
        this.state = 'connected';
        break;
      case 'verify-certificate':
        network.after(this.#dice.pick([0, 1, 1, 40, 2000]), () => {
          const verdict = { identity: 'the peer', validUntil: Infinity };
          this.session.acceptCertificate(event.handshakeId, verdict, network.now);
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
    const form =
      bytes.length > 0 ? this.#dice.weighted({ whole: 16, halting: 3, 'given up': 1 }) : 'whole';
    const payload = form === 'whole' ? lent : this.#halting(lent, form === 'given up', outlet);
    outlet.send(payload, { flow, number });
    if (payload instanceof HaltingSource) this.#sources.push(payload);
    this.isDry = false;

    const limit = Object.keys(reliability).find((key) => reliability[key] !== undefined);
    const arrives = form === 'given up' ? 'never' : limit ? 'perhaps' : 'always';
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
      outlet.send(bytes, undefined);
    } catch (error) {
      if (error.code !== 'ERR_MESSAGE_TOO_LARGE') throw error;
      this.#world.journal.note(this.role, 'send: too large for RFC 6083');
      return;
    }
    throw new Error(`RFC 6083 took a message of ${bytes.length} bytes`);
  }

  #halting(bytes: Uint8Array, givesUp: boolean, { streamId }: Outlet): HaltingSource {
    const dice = this.#dice.fork();
    return new HaltingSource(bytes, givesUp, dice, () => {
      this.#world.network.after(dice.pick([0, 5, 300]), () => this.session.resume(streamId));
    });
  }
}

function detailOf(event: SessionEvent): string {
  if ('error' in event) return event.error ? `${event.error.code}: ${event.error.message}` : '';
  if (event.type === 'send-failed') return `${(event.context as { number: number }).number}`;
  const { type: _, chain: __, ...rest } = event as SessionEvent & { chain?: unknown };
  return Object.entries(rest)
    .map(([key, value]) => `${key}=${value}`)
    .join(' ');
}
