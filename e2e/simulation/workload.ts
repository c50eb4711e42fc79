// What the two applications do, and when.
import type { DtlsSctpSession } from '@sealane/dtls-sctp';
import type { Application } from './application.ts';
import { otherRole } from './configuration.ts';
import type { Dice } from './dice.ts';
import type { Pair } from './pair.ts';
import { addressOf, type SessionEvent } from './stacks.ts';
import type { Weather } from './weather.ts';
import type { World } from './world.ts';

const SIZE_WEIGHTS = {
  empty: 4,
  tiny: 20,
  small: 30,
  'about a packet': 16,
  'some packets': 20,
  'about a record': 4,
  large: 5,
  huge: 1,
};

export class Workload {
  readonly #world: World;
  readonly #pair: Pair;
  readonly #weather: Weather;
  readonly #dice: Dice;
  readonly #weights: Record<string, number>;
  readonly #withThirdAddress = new Set<Application>();

  #reactions = { left: 0, until: 0 };

  readonly #actions: Record<string, (application: Application) => void> = {
    send: (application) => application.send(this.#dice.weighted(SIZE_WEIGHTS)),
    flurry: (application) => {
      for (let count = this.#dice.integer(5, 40); count > 0; count--) application.send('tiny');
    },
    open: ({ traffic }) => traffic.open(),
    close: ({ traffic }) => traffic.close(),
    pause: (application) => this.#pause(application),
    rekey: (application) => this.#rekey(application),
    failOver: (application) => this.#failOver(application),
  };

  constructor(world: World, pair: Pair, weather: Weather, dice: Dice) {
    this.#world = world;
    this.#pair = pair;
    this.#weather = weather;
    this.#dice = dice;
    // Each run leaves some actions out and favours others, which reaches more states than one mix.
    const usual = { flurry: 1, open: 4, close: 3, pause: 1, rekey: 2, failOver: 1 };
    const weights = Object.entries(usual).map(([name, weight]) => [
      name,
      weight * dice.pick([0, 1, 1, 3]),
    ]);
    this.#weights = { send: 20, ...Object.fromEntries(weights) };
  }

  /** Spreads actions over the time to come, in clusters. */
  schedule(duration: number): void {
    const dice = this.#dice;
    this.#reactions = { left: 25, until: this.#world.network.now + duration };
    let time = 0;
    for (let count = dice.integer(10, 100); count > 0; count--) {
      const gap = dice.pick([0, 0, 3, 4 * this.#world.configuration.delay, duration / 4]);
      time = (time + gap * dice.fraction()) % duration;
      const action = this.#actions[dice.weighted(this.#weights)];
      this.at(time, action);
    }
  }

  /** Acts now and then from inside an event's handler, where a state has only just changed. */
  react(application: Application, event: SessionEvent): void {
    const reactions = this.#reactions;
    if (reactions.left === 0 || this.#world.network.now >= reactions.until) return;
    if (!this.#dice.chance(event.type === 'ready' ? 0.03 : 0.3)) return;
    reactions.left--;
    application.attempt(() => this.#actions[this.#dice.weighted(this.#weights)](application));
  }

  /** On either side. */
  at(delay: number, action: (application: Application) => void): void {
    const side = this.#dice.integer(0, 1);
    this.#world.network.after(delay, () => {
      const application = this.#pair.applications[side] ?? this.#pair.applications[0];
      application.attempt(() => action(application));
    });
  }

  #pause({ reader, role }: Application): void {
    if (reader.isPaused) return;
    // The longest outlasts the retransmission limit, which a closed window must not count towards.
    const duration = this.#dice.integer(0, this.#dice.pick([200, 3000, 3000, 100_000]));
    this.#world.journal.note(role, 'action: pause reading', `for ${duration} ms`);
    reader.pause(duration);
  }

  #rekey({ transport, role }: Application): void {
    const { journal, network } = this.#world;
    if (!('rekey' in transport)) return;
    if (transport.security?.version === '1.3' && this.#dice.chance(0.25)) {
      journal.note(role, 'action: KeyUpdate');
      transport.updateKeys(this.#dice.chance(0.5), network.now);
    } else {
      journal.note(role, transport.mode === 'rfc6083' ? 'action: renegotiate' : 'action: rekey');
      transport.rekey(network.now);
    }
  }

  #failOver(application: Application): void {
    const { configuration, journal, model } = this.#world;
    if (!this.#pair.isConnected || model.mayBeEnding) return;
    if (!configuration.multihomed) {
      journal.note('network', 'action: rebind the NAT');
      this.#weather.rebind();
    } else if (this.#dice.chance(0.5)) {
      this.#cutNetwork();
    } else {
      this.#changeAddresses(application);
    }
  }

  /** Only if both sides have confirmed the other one, for they may use no other. */
  #cutNetwork(): void {
    const network = this.#dice.pick([0, 0, 1]);
    const hasSpare = ({ transport, role }: Application) =>
      transport.stats().sctp.paths.some(({ route, state }) => {
        const isSpare =
          route?.localHost === addressOf(role, 1 - network).host &&
          route.remoteHost === addressOf(otherRole(role), 1 - network).host;
        return isSpare && state === 'active';
      });
    if (!this.#pair.applications.every(hasSpare)) return;
    this.#world.journal.note('network', 'action: cut a path', `${network}`);
    this.#weather.cut(network);
  }

  #changeAddresses(application: Application): void {
    const { role } = application;
    const transport = application.transport as DtlsSctpSession;
    const network = this.#dice.integer(0, 1);
    const choice = this.#dice.pick(['choose a path', 'set-primary', 'third']);
    if (choice === 'choose a path') {
      this.#world.journal.note(role, 'action: choose a path', `${network}`);
      transport.setPrimaryPath(addressOf(otherRole(role), network).host);
      return;
    }
    const third = this.#withThirdAddress.has(application) ? 'delete' : 'add';
    const action = choice === 'third' ? third : choice;
    const { host } = addressOf(role, choice === 'third' ? 2 : network);
    if (action === 'add') this.#withThirdAddress.add(application);
    if (action === 'delete') this.#withThirdAddress.delete(application);
    this.#world.journal.note(role, `action: ASCONF ${action}`, host);
    transport.changeAddress(action, host);
  }
}
