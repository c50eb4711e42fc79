import { type Message, type Peer, SealaneError } from '@sealane/runtime';
import type { AuthenticatedCaller } from '../access/authenticated-caller.ts';
import { hasName } from '../access/certificates.ts';
import { forbidden } from '../access/errors.ts';
import type { BareMessageRule } from '../options.ts';
import { BareChannel } from './bare-channel.ts';
import type { Dispatcher } from './dispatcher.ts';

/**
 * Gives a peer's bare messages to rooms and routes, as one channel for each rule. SCTP has already
 * acknowledged a message that nobody takes, so that rejects, and the peer must be told.
 */
export async function serveBareMessages(
  peer: Peer,
  caller: AuthenticatedCaller,
  options: { readonly rules: readonly BareMessageRule[]; readonly dispatcher: Dispatcher },
): Promise<void> {
  const { dispatcher } = options;
  const rules = options.rules.filter((rule) => isFor(peer, rule));
  const channels = new Map<BareMessageRule, BareChannel>();

  const open = (rule: BareMessageRule): BareChannel => {
    if ((rule.stream ?? 0) >= peer.streamCount) {
      const message = `the gateway sends on stream ${rule.stream}: ask for more streams`;
      throw new SealaneError('ERR_NO_ROUTE', message);
    }
    const channel = new BareChannel(peer, rule);
    channels.set(rule, channel);
    void dispatcher.serve(channel, caller);
    return channel;
  };

  try {
    // Any other peer may be one that reads only channels, until it shows otherwise.
    for (const rule of rules) {
      const readsBare = peer.mode === 'rfc6083' || rule.peer !== undefined;
      if (readsBare && dispatcher.allows(caller, 'subscribe', rule.label)) open(rule);
    }
    for await (const message of peer.messages()) {
      const rule = ruleFor(message, rules);
      if (!dispatcher.allows(caller, 'publish', rule.label)) {
        throw forbidden(`this peer may not send on ${placeOf(message)}`);
      }
      await (channels.get(rule) ?? open(rule)).deliver(message.data);
    }
  } finally {
    for (const channel of channels.values()) channel.end();
  }
}

function isFor({ identity }: Peer, { peer: name }: BareMessageRule): boolean {
  return name === undefined || (identity.kind === 'certificate' && hasName(identity, name));
}

function ruleFor(message: Message, rules: readonly BareMessageRule[]): BareMessageRule {
  const rule = rules.find(
    ({ stream = message.stream, ppid = message.ppid }) =>
      stream === message.stream && ppid === message.ppid,
  );
  if (!rule) {
    const reason = `this gateway takes channels, and has no bareMessages rule for ${placeOf(message)}`;
    throw new SealaneError('ERR_NO_ROUTE', reason);
  }
  if (message.encrypted || rule.allowPlaintext) return rule;
  throw forbidden(`the message on ${placeOf(message)} came without DTLS`);
}

function placeOf({ stream, ppid }: Message): string {
  return `stream ${stream} with PPID ${ppid}`;
}
