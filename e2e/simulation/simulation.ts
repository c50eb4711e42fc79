// One run: storms with a workload, then what must hold afterwards.
import { Network } from '@sealane/simulator';
import type { Application } from './application.ts';
import { drawConfiguration, otherRole, ROLES, traitsOf } from './configuration.ts';
import { Dice } from './dice.ts';
import { type Counts, Journal } from './journal.ts';
import { check, Model } from './model.ts';
import { describeDatagram } from './packets.ts';
import { Pair } from './pair.ts';
import { checkPayloadsUntouched } from './payloads.ts';
import { WINDOW_BUDGET } from './stacks.ts';
import { LONGEST_STORM, LONGEST_STORM_BEFORE_ICE, Weather } from './weather.ts';
import { Workload } from './workload.ts';
import type { World } from './world.ts';

/** After a storm, long enough for every back-off to end. */
const CALM = 45_000;
/** For all that is under way to finish, once the faults are over. It covers the longest pause. */
const PATIENCE = 240_000;
/** To notice a dead peer takes eleven heartbeats, each up to 45 s after the last. */
const PATIENCE_WITH_THE_DEAD = 900_000;
const REST = 60_000;
const MAX_PACKETS_AT_REST = 250;
const MAX_PACKETS = 50_000;

export interface Outcome {
  readonly error: Error | undefined;
  readonly counts: Counts;
  readonly digest: string;
}

export function simulate(seed: number, print?: (line: string) => void): Outcome {
  const dice = new Dice(seed);
  const configuration = drawConfiguration(dice.fork());
  const network = new Network();
  const journal = new Journal(network, print);
  print?.(JSON.stringify(configuration));
  for (const trait of traitsOf(configuration)) journal.count(`stack: ${trait}`);
  let error: Error | undefined;
  try {
    new Run({ configuration, network, journal, model: new Model() }, dice).play();
  } catch (thrown) {
    error = thrown as Error;
    journal.tell('model', error.message);
  }
  return { error, counts: journal.counts, digest: journal.digest() };
}

class Run {
  readonly #world: World;
  readonly #dice: Dice;
  readonly #weather: Weather;
  readonly #pair: Pair;
  readonly #workload: Workload;

  constructor(world: World, dice: Dice) {
    const { configuration, network, journal } = world;
    this.#world = world;
    this.#dice = dice;
    this.#weather = new Weather(world, dice.fork());
    this.#pair = new Pair(world, dice.fork());
    this.#workload = new Workload(world, this.#pair, this.#weather, dice.fork());
    this.#pair.onEvent = (application, event) => this.#workload.react(application, event);
    network.filter = (datagram) => {
      check(datagram.index < MAX_PACKETS, 'the packets never end');
      journal.hashPacket(datagram);
      const fate = this.#weather.carry(datagram);
      if (journal.isTracing) {
        const words = describeDatagram(datagram, configuration.mode === 'webrtc');
        journal.tell('network', fate.length > 0 ? `${words} (${fate.join(', ')})` : words);
      }
      return false;
    };
  }

  play(): void {
    const ending = this.#dice.weighted({ 'at rest': 11, 'in a storm': 6, abort: 1, outage: 2 });
    this.#pair.connect(this.#world);
    if (this.#dice.chance(0.5)) this.#until('connect', () => this.#pair.isConnected);
    for (let storms = this.#dice.pick([1, 1, 2]); storms > 0; storms--) {
      this.#storm(storms === 1 ? ending : 'at rest');
    }
    if (ending === 'at rest' || ending === 'outage') this.#settleAndShutDown();
    this.#until('close', () => !this.#pair.hasSessions, PATIENCE_WITH_THE_DEAD);
    this.#until('read on', () => !this.#pair.applications.some(({ reader }) => reader.isPaused));
    this.#checkEnding();
    this.#connectAgain();
  }

  #storm(ending: string): void {
    const dice = this.#dice;
    const { configuration, network } = this.#world;
    const awaitsIce = configuration.mode === 'webrtc' && !this.#pair.isConnected;
    const longest = awaitsIce ? LONGEST_STORM_BEFORE_ICE : LONGEST_STORM;
    const duration = dice.integer(100, dice.pick([1000, 5000, longest]));
    const sometime = () => dice.integer(0, duration);
    const outage = ending === 'outage' ? dice.integer(20_000, dice.pick([60_000, 600_000])) : 0;
    this.#weather.storm(duration);
    this.#workload.schedule(duration);
    if (ending === 'in a storm') {
      const time = sometime();
      this.#workload.at(time, (application) => application.shutDown());
      if (dice.chance(0.4))
        this.#workload.at(time + dice.pick([0, 10, 500]), (each) => each.shutDown());
    }
    if (ending === 'abort') this.#workload.at(sometime(), (application) => application.abort());
    if (outage > 0) network.after(sometime(), () => this.#weather.outage(outage));
    network.runFor(duration + outage + CALM);
  }

  /** A connection that has survived must deliver all, come to rest, and still work. */
  #settleAndShutDown(): void {
    const pair = this.#pair;
    const { network, journal } = this.#world;
    const isOver = () => pair.applications.some(({ hasEnded }) => hasEnded);
    const drain = () => {
      for (const application of pair.applications) {
        application.isDry = false;
        application.attempt(() => application.transport.notifyWhenDry());
      }
      const isIdle = ({ isDry, reader }: Application) => isDry && !reader.isPaused;
      this.#until('drain', () => isOver() || pair.applications.every(isIdle));
    };

    this.#until('connect', () => isOver() || pair.isConnected);
    drain();
    const { packetCount } = network;
    network.runFor(REST);
    if (isOver()) return;
    check(network.packetCount - packetCount < MAX_PACKETS_AT_REST, 'an idle pair keeps talking');
    for (const application of pair.applications) application.sendEverywhere();
    drain();
    this.#until('come to rest', () => isOver() || !pair.applications.some(isBusy));
    if (isOver()) return;
    this.#checkAtRest();
    journal.note('model', 'checked: at rest');
    this.#workload.at(0, (application) => application.shutDown());
  }

  #checkAtRest(): void {
    const { configuration, model } = this.#world;
    for (const application of this.#pair.applications) {
      const { role, transport } = application;
      for (const flow of model.allFrom(role)) {
        flow.checkComplete();
        flow.checkReports(true);
      }
      application.checkAtRest();
      const { receiveWindow, peerReceiveWindow } = transport.stats().sctp;
      const { receiveWindow: full, windowGrows } = configuration[role];
      const isFull = windowGrows ? receiveWindow >= full : receiveWindow === full;
      check(isFull, `${role}'s window is ${receiveWindow} of ${full}`);
      // A late SACK may have left a stale figure, which only sending corrects.
      if (application.traffic.outlets(0).length === 0) continue;
      // A receiver announces its window when it has doubled.
      const least = configuration[otherRole(role)].receiveWindow / 2;
      check(peerReceiveWindow >= least, `${role} sees a window of only ${peerReceiveWindow}`);
    }
  }

  /** A clean close vouches for all that its side sent. Any other reports what it did not deliver. */
  #checkEnding(): void {
    const { model } = this.#world;
    const { applications, budget } = this.#pair;
    for (const role of ROLES) {
      const stateOf = (wanted: string) => applications.find((each) => each.role === wanted)?.state;
      for (const flow of model.allFrom(role)) {
        if (stateOf(role) === 'closed') flow.checkComplete();
        flow.checkReports(stateOf(role) === 'closed');
      }
    }
    check(budget.available === WINDOW_BUDGET, 'a window that grew was not given back');
    checkPayloadsUntouched();
  }

  /** Each endpoint has room for one peer, so this needs its tables to be empty again. */
  #connectAgain(): void {
    this.#weather.cut(undefined);
    this.#world.journal.tell('client', 'connects again');
    this.#pair.connect({ ...this.#world, model: new Model() });
    this.#until('connect again', () => this.#pair.isConnected);
  }

  #until(goal: string, condition: () => boolean, limit = PATIENCE): void {
    const { network } = this.#world;
    const end = network.now + limit;
    network.after(limit, () => {});
    network.runUntil(() => condition() || network.now >= end, Infinity);
    check(condition(), `the pair did not ${goal} in ${limit / 1000} s without faults`);
  }
}

function isBusy({ transport }: Application): boolean {
  if (transport.stats().sctp.paths.some(({ bytesInFlight }) => bytesInFlight > 0)) return true;
  return 'rekey' in transport && (transport.rekeyRequested || transport.stats().connections > 1);
}
