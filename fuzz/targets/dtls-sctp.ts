// DTLS over SCTP, as the draft has it and as RFC 6083 does: the framing of records in messages,
// control messages, parallel connections, renegotiation and shutdown, from a peer with the keys.
import { ContentType } from '@sealane/dtls';
import type { DtlsSctpSession } from '@sealane/dtls-sctp';
import type { MessageOptions } from '@sealane/wire';
import {
  DEFAULT_CONTROL_PPID,
  writeControlMessage,
} from '../../packages/dtls-sctp/src/control-message.ts';
import type { Target } from '../engine/target.ts';
import { APPLICATION_ACTIONS, command, SlowSource, STREAMS } from '../support/application.ts';
import { altered, LINK_ACTIONS, otherSide, SIDES } from '../support/link.ts';
import {
  attempt,
  type Choices,
  type NameOf,
  Repertoire,
  readScript,
  type Step,
} from '../support/script.ts';
import { DtlsSctpPair, type End } from './dtls-sctp/pair.ts';

type Action = (pair: DtlsSctpPair, choices: Choices) => void;

/** Makes an action of something done at one end. */
function at(act: (end: End, choices: Choices, now: number, peer: End) => void): Action {
  return ({ ends, link }, choices) => {
    const side = choices.pick(SIDES);
    const end = ends[side];
    end.guard(() => act(end, choices, link.now, ends[otherSide(side)]), undefined);
    link.poll();
  };
}

/** Makes an action of something done to an association behind its session. One side stays honest. */
function rogue(act: (end: End, choices: Choices, now: number, victim: End) => void): Action {
  return at((end, choices, now, victim) => {
    if (victim.isRogue) return;
    end.isRogue = true;
    attempt(() => act(end, choices, now, victim));
  });
}

/** Makes an action that sends some bytes as one message, or as the start of one. */
function raw(make: (choices: Choices, victim: End) => Uint8Array, ppid?: number): Action {
  return rogue(({ association, rawMessages }, choices, now, victim) => {
    const options: MessageOptions = {
      streamId: choices.pick([0, ...STREAMS]),
      ppid: ppid ?? choices.pick([0, 53, DEFAULT_CONTROL_PPID]),
      unordered: choices.below(4) === 3,
    };
    const keyId = choices.pick([undefined, undefined, 0, 1, 2, 3]);
    const cut = choices.pick([Infinity, Infinity, Infinity, 1, 4, 12, -1]);
    const bytes = make(choices, victim);
    const [head, tail] = [bytes.subarray(0, cut), bytes.subarray(cut)];
    if (head.length === 0) return;
    const source = new SlowSource();
    source.script.push({ bytes: head, last: tail.length === 0, keyId });
    association.send(options, source, now);
    if (tail.length > 0) rawMessages.push({ streamId: options.streamId, source, tail });
  });
}

function controlRecord(choices: Choices, { forger }: End): Uint8Array {
  const header = forger.nextHeader(choices);
  const message = choices.pick(['ready-to-close', 'shutdown-request', undefined]);
  const content = message ? writeControlMessage(message) : choices.rest();
  return forger.seal(header, ContentType.applicationData, content);
}

const repertoire = new Repertoire({
  ...LINK_ACTIONS,
  ...guarded(APPLICATION_ACTIONS),
  ...guarded({
    rekey: command<DtlsSctpSession>((session, _choices, now) => session.rekey(now)),
    updateKeys: command<DtlsSctpSession>((session, choices, now) =>
      session.updateKeys(choices.flag(), now),
    ),
  }),
  hesitate: at((end) => {
    end.hesitates = !end.hesitates;
  }),
  judge: at((end, choices, now) =>
    end.judge(choices.pick(['accept', 'reject', 'another-identity', 'expiring']), now),
  ),
  hold: at(({ association }) => {
    association.isHolding = !association.isHolding;
  }),
  free: at(({ association, session }, choices, now) => {
    const [index, count] = [
      choices.below(association.held.length || 1),
      choices.pick([1, Infinity]),
    ];
    association.freed.push(...association.held.splice(index, count));
    session.advance(now);
  }),
  freeAltered: at(({ association, session }, choices, now) => {
    const [message] = association.held.splice(choices.below(association.held.length || 1), 1);
    const bytes = message && altered(message.bytes, choices);
    // Its cost has to cover it.
    if (bytes?.length > 0)
      association.freed.push({ ...message, bytes: bytes.subarray(0, message.cost) });
    session.advance(now);
  }),
  sendBytes: raw((choices) => choices.rest()),
  sendAgain: raw((choices, { association: { seen } }) =>
    Buffer.concat([0, ...choices.list(2, () => 0)].flatMap(() => choices.pick(seen)?.bytes ?? [])),
  ),
  sendRecord: raw((choices, { forger }) => forger.anyRecord(choices, choices.below(8))),
  sendControl: raw(controlRecord, DEFAULT_CONTROL_PPID),
  sendTheRest: rogue(({ association, rawMessages }, choices) => {
    const [message] = rawMessages.splice(choices.below(rawMessages.length || 1), 1);
    if (!message) return;
    const how = choices.pick(['all', 'abandon', 'other']);
    const bytes = how === 'all' ? message.tail : Uint8Array.of(choices.byte(), ...choices.rest());
    message.source.script.push(how === 'abandon' ? how : { bytes, last: true });
    association.resume(message.streamId);
  }),
  misuseSctp: rogue(({ association }, choices, now) => {
    const misuse = choices.below(4);
    if (misuse === 0) association.resetStream(choices.pick(STREAMS), now);
    else if (misuse === 1)
      association.reconfigure({
        kind: 'incoming-reset',
        streamIds: choices.list(1, () => choices.pick(STREAMS)),
      });
    else if (misuse === 2) association.setActiveKey(choices.below(4));
    else association.shutdown(now);
  }),
});

/** The first choice of an application's action is its side. */
function guarded<Name extends string>(actions: Record<Name, Action>): Record<Name, Action> {
  const entries = Object.entries<Action>(actions).map(([name, action]): [string, Action] => [
    name,
    (pair, choices) => {
      const side = choices.pick(SIDES);
      if (!pair.ends[side].isRogue) action(pair, choices.prefixed(side));
    },
  ]);
  return Object.fromEntries(entries) as Record<Name, Action>;
}

type SessionStep = Step<NameOf<typeof repertoire>>;

const SETUPS = [
  [0, 0],
  [0, 1, 1, 1],
  [1, 1, 1, 0, 0, 0, 0, 0, 0, 1, 0, 1],
  [2],
  [3, 0, 0, 1, 1, 1],
  [0, 0, 0, 0, 1, 2, 1, 1, 1],
];
const STORIES: SessionStep[][] = [
  [['flow']],
  // A control message that is written out, so that its bytes can be changed.
  [['flow'], ['send', 0], ['flow'], ['sendControl', 0, 0, 0, 0, 0, 0, 0, 2, 0, 0, 0, 3]],
  [['flow'], ['send', 0, 4], ['rekey', 0], ['send', 1], ['run', 5], ['close', 1], ['run', 5]],
  [
    ['flow'],
    ['beginSlowMessage', 1],
    ['rekey', 0],
    ['rekey', 1],
    ['run', 5],
    ['continueSlowMessage', 1],
    ['updateKeys'],
    ['run', 7],
  ],
  [
    ['flow', 4],
    ['hold', 1],
    ['flow'],
    ['free', 1],
    ['flow'],
    ['free', 1, 1],
    ['free', 1, 0, 1],
    ['flow'],
  ],
  [
    ['flow'],
    ['send', 0],
    ['rekey', 0],
    ['run', 4],
    ['sendControl', 0],
    ['sendRecord', 0, 1, 1],
    ['run', 4],
  ],
  [
    ['flow'],
    ['send', 1],
    ['flow'],
    ['sendRecord', 1, 1, 1, 0, 0, 4],
    ['flow'],
    ['sendTheRest', 1],
    ['sendAgain', 1],
    ['flow'],
  ],
];

export const target: Target = {
  memoryLimit: 6 * 1024 * 1024,
  run(input) {
    const { setup, steps } = readScript(input);
    const pair = new DtlsSctpPair(setup);
    for (const step of steps) repertoire.perform(pair, step);
    // What the last steps sent has yet to arrive.
    pair.link.flow();
    return pair;
  },
  seeds: () =>
    SETUPS.flatMap((setup) => STORIES.map((story) => repertoire.script(setup, ...story))),
};
