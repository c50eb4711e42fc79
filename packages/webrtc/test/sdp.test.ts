import { X509Certificate } from 'node:crypto';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { fixtureDer } from '../../crypto/test/credentials.ts';
import { readDescription } from '../src/sdp/read.ts';
import { attributeOf, capturedOffer } from './captures.ts';
import { createEndpoint } from './stack.ts';

const CHROMIUM = capturedOffer('chromium156').replace(/\r?\n/g, '\r\n');
const CANDIDATES = [
  { host: '192.0.2.2', port: 5000 },
  { host: '2001:db8::2', port: 5000 },
];
const endpoint = createEndpoint('server');

const answer = (offer: string) => endpoint.answer(offer, CANDIDATES, 0);
const linesOf = (sdp: string) => sdp.trimEnd().split('\r\n');
const without = (name: string) => CHROMIUM.replace(new RegExp(`a=${name}.*\r\n`), '');
const withValue = (name: string, value: string) => `${without(`${name}:`)}a=${name}:${value}\r\n`;
const digestOf = (length: number, byte = 'AB') => Array(length).fill(byte).join(':');

describe('an answer', () => {
  test.each(['chromium156', 'chromium156-snap', 'chromium156-sped', 'firefox153'])(
    'to %s is lite, with our candidates',
    (name) => {
      const offer = capturedOffer(name);
      const { sdp, session } = answer(offer);
      expect(linesOf(sdp)).toEqual([
        'v=0',
        expect.stringMatching(/^o=- \d+ 0 IN IP4 0.0.0.0$/),
        's=-',
        't=0 0',
        'a=ice-lite',
        'a=ice-options:ice2',
        'a=group:BUNDLE 0',
        'm=application 5000 UDP/DTLS/SCTP webrtc-datachannel',
        'c=IN IP4 192.0.2.2',
        'a=setup:active',
        'a=mid:0',
        expect.stringMatching(/^a=ice-ufrag:[\w+/]{16}$/),
        expect.stringMatching(/^a=ice-pwd:[\w+/]{24}$/),
        `a=fingerprint:sha-256 ${new X509Certificate(fixtureDer('server', 'cert')).fingerprint256}`,
        'a=candidate:1 1 udp 2130706431 192.0.2.2 5000 typ host',
        'a=candidate:2 1 udp 2130706175 2001:db8::2 5000 typ host',
        'a=end-of-candidates',
        'a=sctp-port:5000',
        'a=max-message-size:16777216',
        ...(name.endsWith('snap') ? [expect.stringMatching(/^a=sctp-init:AQ[\w+/]+=*$/)] : []),
      ]);
      expect(session.peerFingerprint).toBe(attributeOf(offer, 'fingerprint'));
      expect(session.peerMaxMessageSize).toBe(Number(attributeOf(offer, 'max-message-size')));
    },
  );

  test.each([
    ['actpass', undefined, 'client', 'active'],
    ['actpass', 'server', 'server', 'passive'],
    ['active', 'client', 'server', 'passive'],
    ['passive', 'server', 'client', 'active'],
    [undefined, 'client', 'server', 'passive'],
  ] as const)(
    'to a=setup:%s, preferring %s, makes us the %s',
    (setup, dtlsRole, role, answered) => {
      const offer = setup ? withValue('setup', setup) : without('setup');
      const { sdp, session } = createEndpoint('server', { dtlsRole }).answer(offer, CANDIDATES, 0);
      expect([session.dtlsRole, attributeOf(sdp, 'setup')]).toEqual([role, answered]);
    },
  );

  test('rejects media that names no codec with port 0, in the order of the offer', () => {
    const media = (type: string) => `m=${type} 9 UDP/TLS/RTP/SAVPF 96 97\r\na=mid:${type}\r\n`;
    const offer = CHROMIUM.replace('BUNDLE 0', 'BUNDLE audio 0 video')
      .replace('m=application', `${media('audio')}$&`)
      .concat(media('video'));
    expect(linesOf(answer(offer).sdp).filter((line) => /^(m=|a=mid|a=group)/.test(line))).toEqual([
      'a=group:BUNDLE 0',
      'm=audio 0 UDP/TLS/RTP/SAVPF 96',
      'a=mid:audio',
      'm=application 5000 UDP/DTLS/SCTP webrtc-datachannel',
      'a=mid:0',
      'm=video 0 UDP/TLS/RTP/SAVPF 96',
      'a=mid:video',
    ]);
  });

  test('to the older DTLS/SCTP form has that form', () => {
    const offer = without('sctp-port')
      .replace('UDP/DTLS/SCTP webrtc-datachannel', 'DTLS/SCTP 5001')
      .concat('a=sctpmap:5001 webrtc-datachannel 1024\r\n');
    const { sdp } = answer(offer);
    expect(readDescription(offer, 'offer').sctpPort).toBe(5001);
    expect(sdp).toContain('m=application 5000 DTLS/SCTP 5000\r\n');
    expect(sdp).toContain('a=sctpmap:5000 webrtc-datachannel 65535\r\n');
    expect(sdp).not.toContain('sctp-port');
  });

  test('has a tls-id or a BUNDLE group only if the offer has (RFC 8842 §5.3)', () => {
    expect(attributeOf(answer(endpoint.offer(0).sdp).sdp, 'tls-id')).toHaveLength(24);
    expect(answer(without('group')).sdp).not.toMatch(/tls-id|BUNDLE/);
  });

  test('never gains a line or a control character from the offer', () => {
    const lineCount = linesOf(answer(CHROMIUM).sdp).length;
    const places = ['a=mid:0', 'BUNDLE 0', 'webrtc-datachannel', 'UDP/DTLS/SCTP', 'ufrag:BUol'];
    const pieces = ['\r', '\n', '\u2028', '\u0085', '\0', '\x1b', '%s', ' ', 'x', 'a=evil'];
    const text = fc.array(fc.constantFrom(...pieces)).map((chosen) => chosen.join(''));
    fc.assert(
      fc.property(fc.constantFrom(...places), text, (place, inserted) => {
        let sdp: string;
        try {
          sdp = answer(CHROMIUM.replace(place, place + inserted)).sdp;
        } catch (error) {
          expect(error).toMatchObject({ code: 'ERR_SDP_INVALID' });
          return;
        }
        expect(sdp).toMatch(/^([ -~]+\r\n)+$/);
        expect(sdp).not.toContain('a=evil');
        expect(linesOf(sdp).length).toBeLessThanOrEqual(lineCount);
      }),
      { seed: 1, numRuns: 300 },
    );
  });

  test.each([[[]], [[{ host: 'a b\r\na=evil', port: 1 }]], [[{ host: '192.0.2.2', port: 0 }]]])(
    'needs usable candidates (%#)',
    (candidates) => {
      expect(() => endpoint.answer(CHROMIUM, candidates, 0)).toThrow(/needs candidates/);
    },
  );
});

describe('an offer', () => {
  test.each([
    ['LF line ends', CHROMIUM.replaceAll('\r', '')],
    ['a byte-order mark', `\ufeff${CHROMIUM}`],
    ['blank lines and indentation', `\n${CHROMIUM.replaceAll('\r\n', ' \r\n\r\n\t')}`],
    ['no last line end', CHROMIUM.trimEnd()],
    ['another letter case in its fingerprint', CHROMIUM.replace('sha-256 78:5A', 'SHA-256 78:5a')],
  ])('with %s reads the same', (_, offer) => {
    expect(readDescription(offer, 'offer')).toEqual(readDescription(CHROMIUM, 'offer'));
  });

  test('may have a username fragment that looks like a number', () => {
    expect(readDescription(withValue('ice-ufrag', '1234'), 'offer').ice.usernameFragment).toBe(
      '1234',
    );
  });

  test('gives the fingerprints of its strongest hash, from the nearest level', () => {
    const offer = CHROMIUM.replace('t=0 0', `$&\r\na=fingerprint:sha-512 ${digestOf(64)}`).concat(
      `a=fingerprint:sha-384 ${digestOf(48, '01')}\r\n`,
      `a=fingerprint:sha-384 ${digestOf(48, '02')}\r\n`,
      `a=fingerprint:sha-1 ${digestOf(20)}\r\n`,
    );
    expect(readDescription(offer, 'offer').fingerprints).toEqual([
      { hash: 'sha-384', value: digestOf(48, '01') },
      { hash: 'sha-384', value: digestOf(48, '02') },
    ]);
  });

  test('has a message size of 64 KiB by default, and none for 0 (RFC 8841 §6.1)', () => {
    expect(answer(without('max-message-size')).session.peerMaxMessageSize).toBe(65_536);
    expect(answer(withValue('max-message-size', '0')).session.peerMaxMessageSize).toBe(Infinity);
  });

  test.each([
    ['is empty', ' \n'],
    ['is JSON', JSON.stringify({ type: 'offer', sdp: CHROMIUM })],
    ['an object as text', '[object RTCSessionDescription]'],
    ['not a string', { sdp: CHROMIUM } as any],
    ['UTF-16', Buffer.from(CHROMIUM, 'utf16le').toString()],
    ['escaped', CHROMIUM.replaceAll('\r\n', '\\r\\n')],
    ['--data-binary', CHROMIUM.replaceAll('\r\n', '')],
    ['"v=0"', 'hello'],
    ['more than one description', CHROMIUM + CHROMIUM],
    ['longer than', CHROMIUM + 'a=x\r\n'.repeat(20_000)],
    ['createDataChannel()', CHROMIUM.slice(0, CHROMIUM.indexOf('m='))],
    ['is not UDP/DTLS/SCTP', CHROMIUM.replace('UDP/DTLS/SCTP', 'UDP/BFCP')],
    ['port 0', CHROMIUM.replace('application 9', 'application 0')],
    ['m= line is malformed', `${CHROMIUM}m=video\r\n`],
    ['a=mid', withValue('mid', '\x1b[2J')],
    ['a=ice-lite', CHROMIUM.replace('t=0 0', '$&\r\na=ice-lite')],
    ['no a=ice-ufrag', without('ice-ufrag')],
    ['a=ice-ufrag must', withValue('ice-ufrag', 'a:bc')],
    ['no a=ice-pwd', without('ice-pwd')],
    ['a=ice-pwd must', withValue('ice-pwd', 'short')],
    ['no a=fingerprint', without('fingerprint')],
    ['must use sha-256', withValue('fingerprint', `sha-1 ${digestOf(20)}`)],
    ['32 hex bytes', withValue('fingerprint', `sha-256 ${digestOf(31)}`)],
    ['a hash name and a value', withValue('fingerprint', 'sha-256')],
    ['a=setup must', withValue('setup', 'holdconn')],
    ['a=sctp-port', without('sctp-port')],
    ['a=sctp-port', withValue('sctp-port', '65536')],
    ['a=max-message-size', withValue('max-message-size', '-1')],
  ])('that is bad names its cause: %s', (cause, offer) => {
    expect(() => answer(offer)).toThrow(
      expect.objectContaining({ code: 'ERR_SDP_INVALID', message: expect.stringContaining(cause) }),
    );
  });
});

describe('an answer to our offer', () => {
  test('that is an offer itself, or has no candidate that we can reach, is refused', () => {
    const { session, sdp } = endpoint.offer(0);
    const accept = (text: string) => () => session.acceptAnswer(text, () => undefined, 0);
    expect(accept(sdp)).toThrow(/a=setup must be active or passive/);
    expect(accept(answer(sdp).sdp)).toThrow(/no UDP candidate/);
  });

  test('gives its UDP candidates, best first', () => {
    const text = answer(CHROMIUM).sdp.concat(
      'a=candidate:3 1 TCP 2130706999 192.0.2.3 9 typ host tcptype active\r\n',
      'a=candidate:4 1 UDP 2130706500 192.0.2.4 4000 typ host\r\n',
    );
    expect(readDescription(text, 'answer').candidates).toEqual([
      { host: '192.0.2.4', port: 4000 },
      ...CANDIDATES,
    ]);
  });
});
