// SCTP packets, into the decoder and into live associations; and valid chunks in any order.
import type { Association } from '@sealane/sctp';
import { ByteWriter } from '@sealane/wire';
import { COMMON_HEADER_LENGTH } from '../../packages/sctp/src/packet/header.ts';
import type { Target } from '../engine/target.ts';
import { APPLICATION_ACTIONS, command, STREAMS } from '../support/application.ts';
import { hexFixtures } from '../support/fixtures.ts';
import { ADDRESSES, anyRoute, LINK_ACTIONS, otherSide, SIDES } from '../support/link.ts';
import { Choices, type NameOf, Repertoire, readScript, type Step } from '../support/script.ts';
import { authChunk } from './sctp/forger.ts';
import { SctpPair } from './sctp/pair.ts';

const BLANK_HEADER = new Uint8Array(COMMON_HEADER_LENGTH);

function forge(pair: SctpPair, choices: Choices): void {
  const to = choices.pick(SIDES);
  const [route, keyId] = [anyRoute(to, choices), choices.pick([0, 1, 2, 0, 0, undefined])];
  const { authentication, interleaving = true } = pair.options[to];
  const packet = new ByteWriter().bytes(BLANK_HEADER);
  if (authentication && keyId !== undefined)
    packet.bytes(authChunk(keyId, authentication.hmacs[0]));
  do packet.bytes(pair.forgers[to].chunk(choices, interleaving)).padToFour();
  while (!choices.isSpent && packet.length < 16_384);
  pair.link.deliver(to, pair.link.repair(to, packet.finish()), route);
}

/** One packet again and again, its TSNs further on each time: it fills windows, lists and queues. */
function flood(pair: SctpPair, choices: Choices): void {
  const [to, count, stride] = [choices.pick(SIDES), choices.pick([4, 20, 150]), choices.below(3)];
  const packet = choices.rest().subarray(0, 32);
  const forger = pair.forgers[to];
  for (let index = 0; index < count; index++) {
    forger.lead = index * stride;
    forge(pair, new Choices(packet).prefixed(to, 0, 0));
  }
  forger.lead = 0;
}

const repertoire = new Repertoire({
  ...LINK_ACTIONS,
  ...APPLICATION_ACTIONS,
  forge,
  // Once more on the usual path, under key 0: more of the invented steps reach an association.
  forgeInPlace: (pair: SctpPair, choices: Choices) =>
    forge(pair, choices.prefixed(choices.byte(), 0, 0)),
  flood,
  connect: (pair: SctpPair, choices: Choices) => pair.connect(choices.pick(SIDES)),
  connectWithSnap: (pair: SctpPair, choices: Choices) => pair.connectWithSnap(choices.rest()),
  reconfigure: command<Association>((association, choices) => {
    const kind = choices.pick(['incoming-reset', 'add-outgoing', 'add-incoming']);
    if (kind !== 'incoming-reset') association.reconfigure({ kind, count: choices.below(12) });
    else association.reconfigure({ kind, streamIds: choices.list(2, () => choices.pick(STREAMS)) });
  }),
  changeKey: command<Association>((association, choices) => {
    const [change, id] = [choices.below(3), choices.below(3)];
    if (change === 0) association.addKey(id || 1, Uint8Array.of(id || 1), Uint8Array.of(2));
    else if (change === 1) association.setActiveKey(id);
    else association.removeKey(id);
  }),
  changeAddress: command<Association>((association, choices) => {
    const action = choices.pick(['add', 'delete', 'set-primary', 'prefer']);
    const host = choices.pick(ADDRESSES.flat());
    if (action === 'prefer') association.setPrimaryPath(host);
    else association.changeAddress(action, host);
  }),
  notice: command<Association>((association, choices, now) => {
    if (choices.flag()) association.handlePathChange(now);
    association.notifyWhenDry();
    association.stats();
  }),
});

type SctpStep = Step<NameOf<typeof repertoire>>;

function run(input: Uint8Array, prepare?: (pair: SctpPair) => void): SctpPair {
  const { setup, steps } = readScript(input);
  const pair = new SctpPair(setup);
  prepare?.(pair);
  for (const step of steps) repertoire.perform(pair, step);
  return pair;
}

/** The same story, with what the first side sends written out so that its bytes can be changed. */
function recorded(setup: number[], story: SctpStep[]): Uint8Array {
  const packets: SctpStep[] = [];
  run(repertoire.script(setup, ...story), ({ link }) => {
    link.onPacket = (from, packet) => {
      if (from === 0) packets.push(['inject', otherSide(from), 0, 0, packet]);
    };
  });
  return repertoire.script(setup, ...packets);
}

const SETUPS = [
  [0],
  [1, 1],
  [0, 1, 1, 1, 1, 1],
  [2, 0, 3, 1, 2, 1, 1, 1],
  [0, 0, 0, 1, 0, 0, 2, 2, 1, 1, 0, 0, 1],
  [0, 1, 2, 0, 0, 1, 1, 1, 2, 0, 1],
];
const OPENING: SctpStep[] = [['connect'], ['flow']];
const STORIES: SctpStep[][] = [
  [['send', 0, 3], ['send', 1], ['run', 3], ['resetStream'], ['run', 3], ['close'], ['run', 5]],
  [
    ['send', 0, 2, 0, 0, 1, 2],
    ['drop', 1],
    ['run', 5],
  ],
  [
    ['reconfigure', 0, 0, 1],
    ['reconfigure', 0, 2, 2],
    ['changeAddress', 0, 0, 2],
    ['run', 5],
    ['changeAddress', 0, 1, 0],
    ['run', 5],
  ],
  [
    ['changeKey', 0, 0, 1],
    ['changeKey', 1, 0, 1],
    ['changeKey', 0, 1, 1],
    ['beginSlowMessage'],
    ['flow'],
    ['continueSlowMessage', 0, 0, 2],
    ['run', 5],
  ],
];

/** From the forger: gaps, endless fragments, a reset that has to wait, and each ASCONF request. */
const FORGERIES: SctpStep[][] = [
  [
    ['send', 1, 4],
    ['forgeInPlace', 1, 0, 1],
    ['forgeInPlace', 1, 1, 3],
  ],
  [
    ['flood', 1, 1, 2, 0, 1, 8, 0, 1, 0, 3],
    ['forgeInPlace', 1, 2, 7, 1],
  ],
  [
    ['forgeInPlace', 1, 0, 0, 1, 0, 0, 0, 3],
    ['flood', 1, 1, 1, 0, 1, 3, 0, 0, 0, 3],
  ],
  [
    ['forgeInPlace', 1, 3, 0, 0, 1, 0, 1, 0, 0],
    ['forgeInPlace', 1, 0, 1],
    ['forgeInPlace', 1, 0, 0],
  ],
  [
    ['forgeInPlace', 1, 4, 0, 0, 3, 0, 3, 2, 3, 1, 1],
    ['run', 5],
  ],
];

export const target: Target = {
  memoryLimit: 4 * 1024 * 1024,
  run: (input) => run(input),
  seeds: () => [
    ...SETUPS.flatMap((setup) => [
      repertoire.script(setup, ...OPENING),
      repertoire.script(setup, ['connect', 0], ['connect', 1], ['flow', 2]),
      ...FORGERIES.map((story) => repertoire.script(setup, ...OPENING, ...story)),
      ...STORIES.map((story) => repertoire.script(setup, ...OPENING, ...story)),
      ...STORIES.map((story) => recorded(setup, [...OPENING, ...story])),
    ]),
    ...hexFixtures('sctp', 'sctp-init').flatMap(([init]) => [
      repertoire.script([0], ['inject', 1, 0, 0, BLANK_HEADER, init], ['flow']),
      repertoire.script([1, 1], ['connectWithSnap', init], ['send', 1]),
    ]),
  ],
};
