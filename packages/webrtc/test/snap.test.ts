import { describe, expect, test } from 'vitest';
import { SERVER, startPair } from '../../session/test/rig.ts';
import { createEndpoint, type StackOptions, webRtcStack } from './stack.ts';

const DRAFT_EXAMPLE = 'AQAAHols3R0AUAAA/////+B5ZR3AAAAEgAgABoLA';
const ROUND_TRIP = 20;

const withInit = (text: string) => (sdp: string) => sdp.replace(/(a=sctp-init:).*/, `$1${text}`);

function timeOfFirstMessage(options: StackOptions) {
  const { network, client, server } = startPair(webRtcStack(options));
  client.send(client.open({ label: 'first' }), 'hello');
  network.runUntil(() => server.received(server.incoming[0]).length === 1);
  return network.now;
}

describe('SNAP (draft-hancke-tsvwg-snap-00)', () => {
  test.each(['client', 'server'])(
    'saves a round trip or more, and is left out if the %s lacks it',
    (side) => {
      const saved = timeOfFirstMessage({ [side]: { snap: false } }) - timeOfFirstMessage({});
      expect(saved).toBeGreaterThanOrEqual(ROUND_TRIP);
    },
  );

  test("§7: the draft's own example is answered with an INIT chunk", () => {
    const offer = withInit(DRAFT_EXAMPLE)(createEndpoint('client').offer(0).sdp);
    const { sdp } = createEndpoint('server').answer(offer, [SERVER], 0);
    const chunk = Buffer.from(sdp.match(/a=sctp-init:(.*)/)![1], 'base64');
    expect([chunk[0], chunk.readUInt16BE(2)]).toEqual([1, chunk.length]);
  });

  const changed = (edit: (chunk: Buffer) => Buffer) =>
    edit(Buffer.from(DRAFT_EXAMPLE, 'base64')).toString('base64');

  test.each([
    ['not base64', 'AQ*A'],
    ['not base64', ''],
    ['not an INIT', changed((chunk) => chunk.fill(2, 0, 1))],
    ['not an INIT', 'AQAABA=='],
    ['but says 30', changed((chunk) => chunk.subarray(0, 24))],
    ['but says 30', changed((chunk) => Buffer.concat([chunk, chunk]))],
    ['no tag', changed((chunk) => chunk.fill(0, 4, 8))],
    ['unusable', changed((chunk) => chunk.fill(0xff, 22, 24))],
  ])('§5.3, §5.5: a value is refused as "%s" in an offer and in an answer', (reason, text) => {
    for (const edit of ['editOffer', 'editAnswer']) {
      expect(() => startPair(webRtcStack({ [edit]: withInit(text) }))).toThrow(
        expect.objectContaining({
          code: 'ERR_SDP_INVALID',
          message: expect.stringContaining(reason),
        }),
      );
    }
  });
});
