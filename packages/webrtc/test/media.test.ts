// Offers that have audio or video beside their data section (RFC 9143, RFC 9429 §5.3.1).

import fc from 'fast-check';
import { expect, test } from 'vitest';
import { CLIENT, connectPair, SERVER } from '../../session/test/rig.ts';
import { readDescription } from '../src/sdp/read.ts';
import { attributeOf, capturedOffer } from './captures.ts';
import { createEndpoint, sessionOf, webRtcStack } from './stack.ts';

const DATA_ONLY = capturedOffer('chromium156').replace(/\r?\n/g, '\r\n');
const RTP = 'UDP/TLS/RTP/SAVPF';
const AUDIO = [`m=audio 9 ${RTP} 111 0`, 'a=mid:a', 'a=rtpmap:111 opus/48000/2'];
const VIDEO = [`m=video 9 ${RTP} 96`, 'a=mid:v', 'a=rtpmap:96 VP8/90000'];
const endpoint = createEndpoint('server');

/** The data section, whose mid is 0, comes last. */
const offerOf = (group: string, ...lines: string[]) =>
  DATA_ONLY.replace('BUNDLE 0', `BUNDLE ${group}`).replace('m=application', (start) =>
    [...lines, start].join('\r\n'),
  );

const answerTo = (offer: string) => endpoint.answer(offer, [SERVER], 0).sdp;
const sectionsOf = (sdp: string) => sdp.split(/^(?=m=)/m).slice(1);
const outlineOf = (sdp: string) => sdp.match(/^(m=\w+ \d+|a=group.*)/gm);

test('bundled media is inactive, with one codec and the transport of the data', () => {
  const answer = answerTo(offerOf('a v 0', ...AUDIO, ...VIDEO));
  const [audio, video, data] = sectionsOf(answer);
  expect(attributeOf(answer, 'group')).toBe('BUNDLE a v 0');
  const transport = ['setup', 'ice-ufrag', 'ice-pwd', 'fingerprint'].map(
    (name) => `a=${name}:${attributeOf(data, name)}`,
  );
  const common = [`c=IN IP4 ${SERVER.host}`, 'a=inactive', 'a=rtcp-mux', ...transport];
  expect(video.trim().split('\r\n').sort()).toEqual(
    [`m=video ${SERVER.port} ${RTP} 96`, ...VIDEO.slice(1), ...common].sort(),
  );
  expect(audio.split('\r\n')).toEqual(
    expect.arrayContaining([`m=audio ${SERVER.port} ${RTP} 111`, ...AUDIO.slice(1), ...common]),
  );
});

test.each([
  ['a v 0', [true, false, false]],
  ['v 0 a', [false, true, false]],
  ['0 a v', [false, false, true]],
])('of the group "%s", the first has the candidates', (group, expected) => {
  const answer = answerTo(offerOf(group, ...AUDIO, ...VIDEO));
  expect(attributeOf(answer, 'group')).toBe(`BUNDLE ${group}`);
  expect(sectionsOf(answer).map((section) => section.includes('a=candidate'))).toEqual(expected);
});

test("the peer's ICE credentials are those of the tagged section, where each has its own", () => {
  const own = ['a=ice-ufrag:tagged', `a=ice-pwd:${'p'.repeat(22)}`];
  const fragmentOf = (group: string) =>
    readDescription(offerOf(group, ...AUDIO, ...own), 'offer').ice.usernameFragment;
  expect(fragmentOf('a 0')).toBe('tagged');
  expect(fragmentOf('0 a')).toBe(attributeOf(DATA_ONLY, 'ice-ufrag'));
});

test('a bundle-only section is kept', () => {
  const video = [...VIDEO.map((line) => line.replace('video 9', 'video 0')), 'a=bundle-only'];
  expect(attributeOf(answerTo(offerOf('a v 0', ...AUDIO, ...video)), 'group')).toBe('BUNDLE a v 0');
});

test.each([
  ['is outside the group', '0', VIDEO],
  ['is turned off', 'v 0', [`m=video 0 ${RTP} 96`, ...VIDEO.slice(1)]],
  ['is not secure RTP', 'v 0', ['m=video 9 RTP/AVP 96', ...VIDEO.slice(1)]],
  ['does not say what its format is', 'v 0', VIDEO.slice(0, 2)],
])('a section that %s is rejected', (_, group, lines) => {
  expect(outlineOf(answerTo(offerOf(group, ...lines)))).toEqual([
    'a=group:BUNDLE 0',
    'm=video 0',
    `m=application ${SERVER.port}`,
  ]);
});

test('the codec is the first that can stand alone, with its parameters', () => {
  const parameters = 'a=fmtp:102 packetization-mode=1;profile-level-id=42e01f';
  const formats = ['a=rtpmap:63 red/90000', 'a=rtpmap:97 rtx/90000', 'a=rtpmap:102 H264/90000'];
  const offer = offerOf('v 0', `m=video 9 ${RTP} 63 97 102`, 'a=mid:v', ...formats, parameters);
  expect(answerTo(offer).match(/^(m=video|a=rtpmap|a=fmtp).*/gm)).toEqual([
    `m=video ${SERVER.port} ${RTP} 102`,
    formats[2],
    parameters,
  ]);
});

test('a static payload type needs no rtpmap', () => {
  const answer = answerTo(offerOf('a 0', `m=audio 9 ${RTP} 8`, 'a=mid:a'));
  expect(answer.match(/^(m=audio|a=rtpmap).*/gm)).toEqual([`m=audio ${SERVER.port} ${RTP} 8`]);
});

test('an answer never gains a line or a control character from a codec', () => {
  const offer = offerOf('a 0', ...AUDIO, 'a=fmtp:111 minptime=10');
  const lineCount = answerTo(offer).split('\n').length;
  const pieces = ['\r', '\n', '\u2028', '\u0085', '\0', '\x1b', '%s', ' ', 'x', 'a=evil'];
  const text = fc.array(fc.constantFrom(...pieces)).map((chosen) => chosen.join(''));
  fc.assert(
    fc.property(
      fc.constantFrom('opus', '48000', '48000/2', 'minptime'),
      text,
      (place, inserted) => {
        const answer = answerTo(offer.replace(place, place + inserted));
        expect(answer).toMatch(/^([ -~]+\r\n)+$/);
        expect(answer).not.toMatch(/^a=evil/m);
        expect(answer.split('\n').length).toBeLessThanOrEqual(lineCount);
      },
    ),
    { seed: 1, numRuns: 200 },
  );
});

test('RTP and RTCP are dropped unanswered, and reach neither DTLS nor SCTP', () => {
  const { network, client, server } = connectPair(webRtcStack());
  const channel = client.open({ label: 'beside media' });
  network.runFor(1000);
  const before = sessionOf(server).stats();
  for (let first = 128; first < 192; first++) {
    for (const length of [1, 12, 1200]) {
      network.inject(new Uint8Array(length).fill(first), CLIENT, SERVER);
    }
  }
  network.runFor(100);
  expect(sessionOf(server).stats()).toEqual(before);
  client.send(channel, 'still here');
  network.runFor(100);
  expect(server.received(server.incoming[0])).toEqual(['still here']);
});
