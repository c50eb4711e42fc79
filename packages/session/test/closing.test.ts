import { SealaneError } from '@sealane/wire';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import type { DataChannel } from '../src/index.ts';
import { Scripted } from './scripted.ts';

function withOpenChannel() {
  const link = new Scripted();
  const channel = link.open();
  link.peerAcknowledges(channel.id);
  link.events();
  return { link, channel };
}

test("our close delivers the peer's messages until its reset (RFC 8831 §6.7)", () => {
  const { link, channel } = withOpenChannel();
  channel.close();
  channel.close();
  link.peerAnswersReset(0);
  link.peerSends(0, 51, 'late');
  expect(channel.state).toBe('closing');
  link.peerResets(0);
  expect(link.story()).toEqual(['data ours late', 'closed ours']);
  expect(link.resets).toEqual([0]);
});

test("the peer's reset is answered by ours, and ends sending", () => {
  const { link, channel } = withOpenChannel();
  link.peerResets(0);
  expect(link.story()).toEqual(['closing ours']);
  expect(() => channel.outbox()).toThrow(expect.objectContaining({ code: 'ERR_CHANNEL_CLOSED' }));
  link.peerAnswersReset(0);
  expect(link.story()).toEqual(['closed ours']);
});

test('a channel closed before its ACK never reports that it opened', () => {
  const link = new Scripted({ connected: false });
  link.open().close();
  link.emit({ type: 'connected' });
  link.peerAcknowledges(0);
  link.peerResets(0);
  link.peerAnswersReset(0);
  expect(link.story()).toEqual(['closed ours']);
});

test('a channel that is refused while its close waits for the queue says so, and drops the queue', () => {
  const link = new Scripted();
  const channel = link.open();
  channel.outbox().write(Uint8Array.of(1), 0);
  link.isBlocked = true;
  channel.outbox().write(Uint8Array.of(2), 0);
  channel.close();
  link.peerResets(0);
  link.peerAnswersReset(0);
  expect(link.story()).toEqual(['closed ours ERR_CHANNEL_REFUSED']);
  expect([channel.stream?.isEmpty, link.session.hasLostMessage]).toEqual([true, true]);
  expect(link.session.isChannelStream(0)).toBe(false);
});

test('a pre-negotiated channel that the peer closes before we have connected was not refused', () => {
  const link = new Scripted({ connected: false });
  link.open({ label: 'ours', negotiatedId: 3 });
  link.peerResets(3);
  link.peerAnswersReset(3);
  expect(link.story()).toEqual(['closing ours', 'closed ours']);
});

test('a reset of all streams closes every channel', () => {
  const { link } = withOpenChannel();
  link.peerOpens(1);
  link.peerResets();
  expect(link.resets).toEqual([0, 1]);
});

test("an OPEN that overtakes the response to our reset waits for it, with the peer's data", () => {
  const link = new Scripted();
  link.peerOpens(1, 'old');
  link.peerResets(1);
  link.peerOpens(1, 'new');
  link.peerSends(1, 51, 'hello');
  link.peerResets(1);
  expect(link.story()).toEqual(['incoming old', 'closing old']);

  link.peerAnswersReset(1);
  expect(link.story()).toEqual(['closed old', 'incoming new', 'data new hello', 'closing new']);
  expect(link.sent.map(({ ppid }) => ppid)).toEqual([50, 50]);
});

test('what waits for the response to our reset is delivered if the transport closes first', () => {
  const link = new Scripted();
  link.peerOpens(1, 'old');
  link.peerResets(1);
  link.peerOpens(1, 'new');
  link.peerSends(1, 51, 'hello');
  link.events();
  link.emit({ type: 'closed', error: undefined });
  expect(link.story()).toEqual(['closed old', 'incoming new', 'data new hello', 'closed new']);
});

test('an id is used again only once both directions are reset', () => {
  const { link, channel } = withOpenChannel();
  link.streamCount = 2;
  channel.close();
  link.peerAnswersReset(0);
  expect(() => link.open()).toThrow(/in use/);
  link.peerResets(0);
  expect(link.open().id).toBe(0);
});

test('with a peer that cannot reset, the channel closes with an error and its id is retired', () => {
  const { link, channel } = withOpenChannel();
  link.streamCount = 2;
  channel.close();
  link.peerAnswersReset(0, false);
  link.peerSends(0, 51, 'unaware');
  expect(link.story()).toEqual(['closed ours ERR_CHANNEL_RESET_REFUSED']);
  expect(link.heldCost).toBe(0);
  expect(() => link.open()).toThrow(/in use/);
});

test('when the transport closes every channel closes, with its error', () => {
  const link = new Scripted();
  link.open({ label: 'connecting' });
  link.open({ label: 'closing' }).close();
  link.peerOpens(1, 'open');
  link.peerSends(9, 51, 'held');
  link.events();
  link.emit({ type: 'closed', error: new SealaneError('ERR_GONE', 'gone') });
  expect(link.story()).toEqual([
    'closed connecting ERR_GONE',
    'closed closing ERR_GONE',
    'closed open ERR_GONE',
  ]);
  expect(link.heldCost).toBe(0);
  expect(() => link.open()).toThrow(expect.objectContaining({ code: 'ERR_GONE' }));
});

test('every stream of ours can hold a channel, and a freed one is found among them', () => {
  const link = new Scripted({ maxChannels: 65_535 });
  const channels = Array.from({ length: 32_768 }, () => link.open());
  expect(channels.at(-1)?.id).toBe(65_534);
  link.peerResets(30_000);
  link.peerAnswersReset(30_000);
  expect(link.open().id).toBe(30_000);
});

test('whatever the peer does, each channel closes once, last, and all window is returned', () => {
  const steps: ((link: Scripted, id: number, channels: DataChannel[]) => void)[] = [
    (link, id) => link.peerOpens(id),
    (link, id) => link.peerAcknowledges(id),
    (link, id) => link.peerSends(id, 50, Uint8Array.of(3), { last: false }),
    (link, id) => link.peerSends(id, 51, 'text'),
    (link, id) => link.peerSends(id, 54, 'unsupported'),
    (link, id) => link.peerResets(id),
    (link, id) => link.peerAnswersReset(id),
    (link, id) => link.peerAnswersReset(id, false),
    (link, _, channels) => channels.push(link.open()),
    (_, id, channels) => channels.at(-1 - id)?.close(),
  ];
  const script = fc.array(fc.tuple(fc.nat(steps.length - 1), fc.nat(2)), {
    maxLength: 60,
    size: 'max',
  });
  fc.assert(
    fc.property(script, (moves) => {
      const link = new Scripted();
      const channels: DataChannel[] = [];
      const closed = new Set<DataChannel>();
      const read = () => {
        for (const { type, channel } of link.events()) {
          expect(closed.has(channel)).toBe(false);
          if (type === 'incoming') channels.push(channel);
          if (type === 'closed') closed.add(channel);
        }
      };
      for (const [step, id] of moves) {
        steps[step](link, id, channels);
        read();
      }
      link.emit({ type: 'closed', error: undefined });
      read();
      expect([closed.size, link.heldCost]).toEqual([channels.length, 0]);
    }),
    { seed: 1, numRuns: 1000 },
  );
});
