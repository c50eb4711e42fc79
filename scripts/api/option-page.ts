import { join } from 'node:path';
import { NAMES } from '../../apps/cli/src/serve/configuration/names.ts';
import { HISTORY_RULES, LIMIT_RULES } from '../../packages/gateway/src/limits.ts';
import * as runtime from '../../packages/runtime/src/option-rules.ts';
import { anything, boundsOf, type Rule } from '../../packages/runtime/src/validation.ts';
import { root } from '../dependencies.js';
import { commentOf, GENERATED, nodesOf, table } from './markdown.ts';

/** Where the published interfaces are, whose comments say what each option means. */
const SOURCES = [
  'packages/pki/src/trust.ts',
  'packages/runtime/src/api/options.ts',
  'packages/runtime/src/api/network.ts',
  'packages/runtime/src/api/channel.ts',
  'packages/runtime/src/api/peer.ts',
  'packages/gateway/src/options.ts',
  'packages/gateway/src/limits.ts',
  'packages/rooms/src/bus/bus.ts',
];

interface Section {
  readonly heading: string;
  readonly text: string;
  readonly interfaces: readonly string[];
  /** More than one where the default depends on the function. */
  readonly rules?: readonly Readonly<Record<string, Rule | undefined>>[];
  /** The sections of `sealane serve` in which to look for a key of the same name. */
  readonly keys?: readonly string[];
}

const INTRODUCTION = `# Options and limits

${GENERATED}

In code, sizes are bytes and times are milliseconds. An option with an unknown name is refused, as is a value outside its
range. **Key** is the section in which [\`sealane serve\`](configuration.md) takes the option under the same name. The SDK's
options are in [client.md](client.md).`;

const SECTIONS: readonly Section[] = [
  {
    heading: 'Both stacks',
    text: `For \`listen\`, \`listenWebRtc\` and both forms of \`connect\`: see the [API](api.md). The internals describe
[congestion control](../internals/networks.md), and [which WebRTC stacks are older](../internals/webrtc.md#sctp-and-channels).`,
    interfaces: ['CommonOptions'],
    rules: [runtime.CONNECT_RULES, runtime.WEBRTC_LISTEN_RULES],
    keys: ['webrtc', 'sctp'],
  },
  {
    heading: 'Timers',
    text: 'These go in `timers`.',
    interfaces: ['Timers'],
    rules: [runtime.TIMER_RULES],
    keys: ['webrtc.timers', 'sctp.timers'],
  },
  {
    heading: 'Both listeners',
    text: "The API's page says [what happens when one of these is reached](api.md#limits).",
    interfaces: ['ListenerOptions'],
    rules: [runtime.LISTENER_RULES],
    keys: ['webrtc', 'sctp'],
  },
  {
    heading: 'DTLS over SCTP',
    text: `For \`listen\` and \`connect(options)\`. See also [certificates](certificates.md), [RFC 6083](api.md#rfc-6083) and
[SCTP directly on IP](../guide/networks.md#send-sctp-directly-on-ip). Every check of a certificate runs again at each rekey.`,
    interfaces: ['SecurityOptions', 'TrustOptions', 'DtlsSctpOptions'],
    rules: [runtime.DTLS_SCTP_RULES],
    keys: ['sctp'],
  },
  {
    heading: '`listen`',
    text: 'For more than one address, see [multihoming](api.md#multihoming).',
    interfaces: ['ListenOptions'],
    rules: [runtime.LISTEN_RULES],
    keys: ['sctp'],
  },
  {
    heading: '`connect(options)`',
    text: 'In both forms of `connect`, `signal` ends the attempt, and has no effect after it.',
    interfaces: ['ConnectOptions'],
    rules: [runtime.CONNECT_RULES],
  },
  {
    heading: 'WebRTC',
    text: 'For `listenWebRtc` and `connect(url)`.',
    interfaces: ['WebRtcOptions'],
    rules: [runtime.WEBRTC_RULES],
    keys: ['webrtc'],
  },
  {
    heading: '`listenWebRtc`',
    text: 'The gateway takes these in `webrtc`.',
    interfaces: ['WebRtcListenOptions'],
    rules: [runtime.WEBRTC_LISTEN_RULES],
    keys: ['webrtc'],
  },
  {
    heading: '`connect(url)`',
    text: 'It connects to a gateway.',
    interfaces: ['GatewayConnectOptions'],
    rules: [runtime.GATEWAY_CONNECT_RULES],
  },
  {
    heading: 'Channels',
    text: 'For `openChannel`. Give at most one of `maxRetransmits` and `maxPacketLifeTime`.',
    interfaces: ['DeliveryOptions', 'ChannelOptions'],
    rules: [runtime.CHANNEL_RULES],
  },
  {
    heading: 'Messages',
    text: "A channel's `send` takes the first two. A peer's takes all of them, and the first three of a channel.",
    interfaces: ['Abortable', 'SendOptions', 'MessageSendOptions'],
    rules: [runtime.MESSAGE_RULES],
  },
  {
    heading: 'The gateway',
    text: `For [\`sealane/fastify\`](gateway.md). Its page explains [\`auth\`](gateway.md#who-may-do-what), and a guide explains
[\`nats\`](../guide/nats.md).`,
    interfaces: ['GatewayOptions'],
  },
  {
    heading: "The gateway's limits",
    text: `These go in \`limits\`, and each but \`history\` holds for one node. The gateway's page says
[how rates and addresses are counted](gateway.md#limits).`,
    interfaces: ['Limits'],
    rules: [LIMIT_RULES],
    keys: ['limits'],
  },
  {
    heading: 'History',
    text: 'These go in `limits.history`.',
    interfaces: ['HistoryLimits'],
    rules: [HISTORY_RULES],
    keys: ['limits.history'],
  },
  {
    heading: 'Rules for bare messages',
    text: 'Each rule in `bareMessages` turns some messages of [a peer without channels](gateway.md#peers-without-channels) into a channel.',
    interfaces: ['BareMessageRule'],
  },
];

/** A sentence of a comment, which becomes a column. */
const DEFAULT = / ?\bDefault:? (.*?)\.(?= |$)/;

const UNITS = {
  size: { GiB: 2 ** 30, GB: 1e9, MiB: 2 ** 20, KiB: 2 ** 10, bytes: 1 },
  time: { hour: 3_600_000, s: 1000, ms: 1 },
};

export function writeOptionPage(): string {
  const nodes = SOURCES.flatMap((path) => nodesOf(join(root, path)));
  const membersOf = (name: string) => {
    const found = nodes.find(
      (node) => node.type === 'TSInterfaceDeclaration' && node.id.name === name,
    );
    if (found?.type !== 'TSInterfaceDeclaration') throw new Error(`no source has ${name}`);
    return found.body.body.flatMap((member) =>
      'key' in member && member.key.type === 'Identifier'
        ? [{ name: member.key.name, comment: commentOf(member), isOptional: !!member.optional }]
        : [],
    );
  };
  const sections = SECTIONS.map((section) => {
    const rows = section.interfaces.flatMap(membersOf).map((member) => rowOf(member, section));
    const isUsed = (_: string, column: number): boolean => rows.some((row) => row[column]);
    const head = ['Option', 'Takes', 'Default', 'Key', 'Meaning'].filter(isUsed);
    return `## ${section.heading}\n\n${section.text}\n\n${table(
      head,
      rows.map((row) => row.filter(isUsed)),
    )}`;
  });
  return `${[INTRODUCTION, ...sections].join('\n\n')}\n`;
}

function rowOf(
  { name, comment, isOptional }: { name: string; comment: string; isOptional: boolean },
  section: Section,
): string[] {
  const meaning = comment.replace(DEFAULT, '').trim();
  if (!meaning) throw new Error(`the option ${name} needs a comment that says what it means`);
  const rules = (section.rules ?? []).flatMap((each) => each[name] ?? []);
  const declared = [
    ...new Set(
      rules.flatMap((rule) => (rule.default === undefined ? [] : [format(rule, rule.default)])),
    ),
  ];
  // An editor shows the comment, so it may repeat the default, and may add to it.
  const isRequired = !isOptional && !section.keys?.[0].startsWith('limits');
  const [, stated = isRequired ? 'required' : declared.join(' or ')] = DEFAULT.exec(comment) ?? [];
  const missing = declared.find(
    (value) => !` ${stated} `.replace(/[,;] /g, ' ').includes(` ${value} `),
  );
  if (missing)
    throw new Error(`the default of ${name} is ${missing}, but its comment says ${stated}`);
  const keys = (section.keys ?? []).filter((each) =>
    NAMES.some(({ key }) => key === `${each}.${name}`),
  );
  return [code(name), rules[0] ? takes(rules[0]) : '', stated, keys.map(code).join(', '), meaning];
}

function takes(rule: Rule): string {
  if (rule.choices) {
    return `${rule.list ? 'an array of ' : ''}${rule.choices.map((choice) => format(rule, choice)).join(', ')}`;
  }
  if (!rule.kind || rule.kind === 'boolean')
    return rule.test === anything.test ? '' : rule.expected;
  const [least, most] = boundsOf(rule);
  const from = least > 0 ? format(rule, least).replace(/^1 bytes/, '1 byte') : least;
  return most === Number.MAX_SAFE_INTEGER ? `${from} or more` : `${from} to ${format(rule, most)}`;
}

function format({ kind }: Rule, value: unknown): string {
  if (typeof value !== 'number') return code(typeof value === 'string' ? `'${value}'` : `${value}`);
  const units = kind === 'size' || kind === 'time' ? Object.entries(UNITS[kind]) : [];
  const [unit, factor] = units.find(([, each]) => value % each === 0) ?? ['', 1];
  const count = value / factor;
  return `${count < 10_000 ? count : count.toLocaleString('en')} ${unit}`.trim();
}

function code(text: string): string {
  return `\`${text}\``;
}
