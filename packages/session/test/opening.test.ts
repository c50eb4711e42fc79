import { describe, expect, test } from 'vitest';
import { openMessage, Scripted } from './scripted.ts';

const BYTE = Uint8Array.of(1);
const code = (expected: string) => expect.objectContaining({ code: expected });

describe('a channel of ours', () => {
  test.each([
    ['even', 0, [0, 2]],
    ['even', 1, [2, 4]],
    ['odd', 0, [1, 3]],
    ['odd', 1, [1, 3]],
  ] as const)('takes %s ids from stream %i on', (parity, firstStreamId, ids) => {
    const link = new Scripted({ parity, firstStreamId });
    expect([link.open().id, link.open().id]).toEqual(ids);
  });

  test.each([
    ['the ACK', (link: Scripted) => link.peerAcknowledges(0)],
    ['any message', (link: Scripted) => link.peerSends(0, 51, 'hello')],
  ])('sends in order until %s arrives (RFC 8832 §6)', (_, answer) => {
    const link = new Scripted();
    const channel = link.open({ label: 'ours', ordered: false, maxRetransmits: 2 });
    channel.outbox().write(BYTE, 0);
    answer(link);
    channel.outbox().write(BYTE, 0);

    expect(link.sent.map((sent) => [sent.ppid, !!sent.unordered, sent.maxRetransmissions])).toEqual(
      [
        [50, false, undefined],
        [53, false, 2],
        [53, true, 2],
      ],
    );
    expect(link.story()[0]).toBe('open ours');
    expect(link.heldCost).toBe(0);
  });

  test('sends an empty message as one zero byte under its own PPID (RFC 8831 §6.6)', () => {
    const link = new Scripted();
    const channel = link.open({ label: 'ours', negotiatedId: 4, maxPacketLifeTime: 30 });
    channel.outbox().writeShared(new Uint8Array(0), true, 0);
    channel.outbox().write(new Uint8Array(0), 0);
    expect(link.sent).toMatchObject([
      { ppid: 56, payload: Uint8Array.of(0), lifetime: 30 },
      { ppid: 57, payload: Uint8Array.of(0) },
    ]);
  });

  test('is refused by a reset in place of the ACK', () => {
    const link = new Scripted();
    link.open();
    link.peerResets(0);
    expect(link.story()).toEqual(['closed ours ERR_CHANNEL_REFUSED']);
    expect(link.resets).toEqual([0]);
  });

  test('closes if the peer turns out to have too few streams for it', () => {
    const link = new Scripted({ connected: false });
    link.open({ label: 'low', negotiatedId: 9 });
    link.open({ label: 'high', negotiatedId: 10 });
    link.streamCount = 10;
    link.emit({ type: 'connected' });
    expect(link.story()).toEqual(['open low', 'closed high ERR_TOO_MANY_CHANNELS']);
  });

  test('cannot open beyond maxChannels, or without a free stream', () => {
    const limited = new Scripted({ maxChannels: 1 });
    limited.open();
    expect(() => limited.open()).toThrow(code('ERR_TOO_MANY_CHANNELS'));

    const narrow = new Scripted();
    narrow.streamCount = 2;
    narrow.open();
    expect(() => narrow.open()).toThrow(code('ERR_TOO_MANY_CHANNELS'));
  });

  test.each([
    { maxRetransmits: 1, maxPacketLifeTime: 1 },
    { maxRetransmits: -1 },
    { maxPacketLifeTime: 1.5 },
    { priority: 65_536 },
    { ordered: 'false' },
    { label: 7 },
    { protocol: 'é'.repeat(32_768) },
    { negotiatedId: 0 },
    { negotiatedId: 65_535 },
    { negotiatedId: Number.NaN },
  ])('rejects bad options (%#) and sends nothing', (options) => {
    const link = new Scripted({ firstStreamId: 1 });
    const open = () => link.open({ label: 'ours', ...(options as object) });
    expect(open).toThrow(code('ERR_INVALID_ARGUMENT'));
    expect(link.sent).toEqual([]);
  });
});

describe("the peer's OPEN", () => {
  test('is acknowledged, reliably and in order', () => {
    const link = new Scripted();
    link.peerSends(1, 50, openMessage({ label: 'theirs', ordered: false, maxRetransmits: 0 }));
    expect(link.sent).toEqual([
      { streamId: 1, ppid: 50, priority: 256, payload: Uint8Array.of(2) },
    ]);
    expect(link.story()).toEqual(['incoming theirs']);
  });

  test('may come in parts, which hold no window, with data overtaking it', () => {
    const link = new Scripted();
    const open = openMessage({ label: 'theirs' });
    link.peerSends(1, 51, 'early');
    link.peerSends(1, 50, open.subarray(0, 5), { last: false });
    expect(link.heldCost).toBe('early'.length);
    link.peerSends(1, 50, open.subarray(5), { first: false });
    expect(link.story()).toEqual(['incoming theirs', 'data theirs early']);
  });

  const valid = openMessage({ label: 'theirs' });
  test.each([
    ['on a stream of our parity', 2, valid],
    ['cut short', 1, valid.subarray(0, 14)],
    ['with bytes to spare', 1, Uint8Array.of(...valid, 0)],
    ['of an unknown channel type', 1, valid.with(1, 0x03)],
    ['with a label that is not UTF-8', 1, valid.with(12, 0xff)],
    ['that is another message', 1, Uint8Array.of(2)],
  ])('%s is answered by a reset and no ACK (RFC 8832 §6)', (_, id, message) => {
    const link = new Scripted();
    link.peerSends(id, 51, 'before');
    link.peerSends(id, 50, message);
    link.peerSends(id, 51, 'after');
    expect([link.sent, link.story(), link.resets, link.heldCost]).toEqual([[], [], [id], 0]);
  });

  test('on a stream in use closes the channel that is there', () => {
    const link = new Scripted();
    link.peerOpens(1, 'first');
    link.peerOpens(1, 'second');
    expect(link.story()).toEqual(['incoming first', 'closed first ERR_CHANNEL_PROTOCOL']);
    expect(link.resets).toEqual([1]);
  });

  test('beyond maxChannels is refused until a channel has closed', () => {
    const link = new Scripted({ maxChannels: 1 });
    link.peerOpens(1, 'a');
    link.peerOpens(3, 'b');
    expect(link.resets).toEqual([3]);
    link.peerResets(1);
    link.peerAnswersReset(1);
    link.peerOpens(5, 'c');
    expect(link.story()).toEqual(['incoming a', 'closing a', 'closed a', 'incoming c']);
  });

  test('is refused once labels fill 2 MiB, finished or not, until some are closed', () => {
    const link = new Scripted();
    const open = openMessage({ label: 'x'.repeat(65_000) });
    for (let index = 0; index < 33; index++) {
      link.peerSends(1 + 2 * index, 50, open, { last: index % 2 === 0 });
    }
    expect(link.resets).toEqual([65]);
    link.peerResets(3);
    link.peerAnswersReset(3);
    link.peerSends(101, 50, open);
    expect(link.sent.at(-1).streamId).toBe(101);
  });

  test('still gives its channel and data while the transport shuts down', () => {
    const link = new Scripted();
    link.shuttingDown = true;
    link.peerOpens(1);
    link.peerSends(1, 51, 'hello');
    link.peerResets(1);
    link.emit({ type: 'closed', error: undefined });
    expect(link.story()).toEqual([
      'incoming theirs',
      'data theirs hello',
      'closing theirs',
      'closed theirs',
    ]);
  });

  test("on the transport's own stream 0 is dropped, and the stream is left alone", () => {
    const link = new Scripted({ parity: 'odd', firstStreamId: 1 });
    link.peerOpens(0);
    link.peerResets(0);
    expect([link.story(), link.resets, link.heldCost]).toEqual([[], [], 0]);
  });
});

describe('a pre-negotiated channel', () => {
  test('sends no DCEP, and opens with the transport', () => {
    const link = new Scripted({ connected: false });
    link.open({ label: 'ours', negotiatedId: 7, ordered: false }).outbox().write(BYTE, 0);
    expect(link.story()).toEqual([]);
    link.emit({ type: 'connected' });
    expect(link.story()).toEqual(['open ours']);
    expect(link.sent).toMatchObject([{ streamId: 7, ppid: 53, unordered: true }]);
  });

  test('gets what came before it, which held the window meanwhile', () => {
    const link = new Scripted();
    link.peerSends(0, 51, 'one');
    link.peerSends(0, 51, 'tw', { last: false, messageId: 9 });
    link.emit({ type: 'message-abandoned', streamId: 0, messageId: 9 });
    expect(link.heldCost).toBe(5);
    expect(link.open({ label: 'other' }).id).toBe(2);

    link.open({ label: 'ours', negotiatedId: 0 });
    expect([link.story(), link.heldCost]).toEqual([['open ours', 'data ours one'], 0]);
  });

  test('that the peer closes before we create it releases its data, and is reset in turn', () => {
    const link = new Scripted();
    link.peerSends(4, 51, 'never read');
    link.peerResets(4);
    expect([link.heldCost, link.resets]).toEqual([0, [4]]);
  });

  test('that we never create is refused 5 s into a close, which frees the window for good', () => {
    const link = new Scripted();
    link.peerOpens(1);
    link.peerSends(4, 51, 'never read');
    link.session.shutdown(0);
    link.advance(4999);
    expect(link.resets).toEqual([]);
    link.advance(1);
    link.peerSends(4, 51, 'nor this');
    expect([link.heldCost, link.resets, link.story()]).toEqual([0, [4], ['incoming theirs']]);
  });

  test('cannot take a stream in use, and keeps other channels off its own', () => {
    const link = new Scripted();
    link.open({ label: 'ours', negotiatedId: 0 });
    expect(link.open().id).toBe(2);
    const again = () => link.open({ label: 'again', negotiatedId: 2 });
    expect(again).toThrow(code('ERR_CHANNEL_ID_IN_USE'));
  });
});

describe('an incoming message', () => {
  test('under an empty PPID is empty, whatever it holds', () => {
    const link = new Scripted();
    link.peerOpens(1);
    link.peerSends(1, 56, BYTE);
    link.peerSends(1, 57, 'ignored', { last: false });
    link.peerSends(1, 57, 'too', { first: false });
    const empty = { bytes: new Uint8Array(0), first: true, last: true };
    expect(link.events().slice(1)).toMatchObject([
      { ppid: 56, ...empty },
      { ppid: 57, ...empty },
    ]);
    expect(link.heldCost).toBe(0);
  });

  test.each([0, 52, 54, 55, 1234])('with PPID %i closes its channel (RFC 8831 §6.6)', (ppid) => {
    const link = new Scripted();
    link.peerOpens(1);
    link.peerSends(1, ppid, 'unsupported');
    link.peerSends(1, 51, 'after');
    expect(link.story()).toEqual(['incoming theirs', 'closed theirs ERR_CHANNEL_PROTOCOL']);
    expect([link.resets, link.heldCost]).toEqual([[1], 0]);
  });
});
