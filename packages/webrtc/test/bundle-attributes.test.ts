// What RFC 9143 §9 asks of an answer whose bundle has RTP in it.

import { expect, test } from 'vitest';
import { capturedOffer } from './captures.ts';
import { createEndpoint } from './stack.ts';

const MID = 'urn:ietf:params:rtp-hdrext:sdes:mid';
const AUDIO = ['m=audio 9 UDP/TLS/RTP/SAVPF 0', 'a=mid:a', 'a=rtcp-mux'];
const endpoint = createEndpoint('server');

/** The sections of the answer to an offer that has these lines after its data section. */
function answerTo(group: string, ...lines: string[]) {
  const data = capturedOffer('chromium156').replace('BUNDLE 0', `BUNDLE ${group}`);
  const offer = [data, ...lines].join('\r\n');
  const { sdp } = endpoint.answer(offer, [{ host: '192.0.2.1', port: 4000 }], 0);
  return sdp.split(/^(?=m=)/m).slice(1);
}

test.each([
  ['is repeated under its id', `a=extmap:4 ${MID}`, [`a=extmap:4 ${MID}`]],
  ['is not made up', 'a=extmap:4 urn:ietf:params:rtp-hdrext:toffset', null],
  ['needs an id that RTP can carry', `a=extmap:4096 ${MID}`, null],
  [
    'is not taken in its encrypted form',
    `a=extmap:4 urn:ietf:params:rtp-hdrext:encrypt ${MID}`,
    null,
  ],
])('the MID header extension %s (§9.1)', (_, line, expected) => {
  const [, audio] = answerTo('a 0', ...AUDIO, line);
  expect(audio.match(/^a=extmap.*/gm)).toEqual(expected);
});

test.each([
  ['0 a', true],
  ['a 0', false],
  ['0', false],
])('in the group "%s", rtcp-mux in the data section is %s (§9.3.1.2)', (group, expected) => {
  const [data] = answerTo(group, ...AUDIO);
  expect(data.includes('a=rtcp-mux')).toBe(expected);
});
