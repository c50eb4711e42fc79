// Messages outside any channel: their options, and how the application sees them.
import { isChannelPpid, type MessagePart, type Session } from '@sealane/session';
import { SealaneError } from '@sealane/wire';
import type { Sendable } from '../api/channel.ts';
import type { Message, MessageHeader, MessageSendOptions } from '../api/peer.ts';
import { timeOfSending } from '../clock.ts';
import { MESSAGE_RULES } from '../option-rules.ts';
import { checkOptions, invalidArgument } from '../validation.ts';
import type { Presentation } from './receiving.ts';
import { send, toPayload } from './sending.ts';

export const BARE_PRESENTATION: Presentation<Message, MessageHeader> = {
  whole: ({ streamId: stream, ppid, unordered, encrypted = true, bytes: data }: MessagePart) => ({
    stream,
    ppid,
    ordered: !unordered,
    encrypted,
    data,
  }),
  header: ({ streamId: stream, ppid, unordered, encrypted = true }: MessagePart) => ({
    stream,
    ppid,
    ordered: !unordered,
    encrypted,
  }),
};

export function sendBare(
  session: Pick<Session, 'bare' | 'isBareStream'> & { transport: { streamCount: number } },
  data: Sendable,
  options: MessageSendOptions,
): Promise<void> {
  const payload = toPayload(data);
  checkOptions(options, MESSAGE_RULES);
  const { stream = 0, ppid = 0, ordered = true, maxRetransmits, maxPacketLifeTime } = options;
  const { streamCount } = session.transport;
  if (stream >= streamCount) {
    throw invalidArgument('stream', `below the peer's ${streamCount} streams`, stream);
  }
  if (isChannelPpid(ppid) && !session.isBareStream(stream)) {
    throw invalidArgument('ppid', 'outside 50 to 57 unless `channels` is false', ppid);
  }
  if (maxRetransmits !== undefined && maxPacketLifeTime !== undefined) {
    const message = 'a message takes maxRetransmits or maxPacketLifeTime, not both';
    throw new SealaneError('ERR_INVALID_ARGUMENT', message);
  }
  const streamOptions = {
    streamId: stream,
    unordered: !ordered,
    maxRetransmissions: maxRetransmits,
    lifetime: maxPacketLifeTime,
    priority: options.priority,
  };
  const outbox = session.bare.outbox(streamOptions, ppid);
  return send(outbox, payload, options, timeOfSending(maxPacketLifeTime));
}
