// Each message of each handshake, in both roles: skipped, repeated, reordered, replaced and altered.

import { describe, expect, test } from 'vitest';
import { HandshakeType } from '../../src/handshake/messages/message.ts';
import type { DtlsVersion } from '../../src/index.ts';
import { type Message, type MessageName, misbehave, type Rewrite } from '../misbehave.ts';
import { otherRole, ROLES, type Role, VERSIONS } from '../pair.ts';
import { run } from './refuses.ts';

/** The flights of the longest handshakes: those in which the server asks for a second hello. */
const FLIGHTS: Record<DtlsVersion, Record<Role, string[]>> = {
  '1.3': {
    client: ['ClientHello', 'second-ClientHello', 'Certificate CertificateVerify Finished'],
    server: [
      'retrying-ServerHello',
      'ServerHello EncryptedExtensions CertificateRequest Certificate CertificateVerify Finished',
    ],
  },
  '1.2': {
    client: [
      'ClientHello',
      'second-ClientHello',
      'Certificate ClientKeyExchange CertificateVerify Finished',
    ],
    server: [
      'HelloVerifyRequest',
      'ServerHello Certificate ServerKeyExchange CertificateRequest ServerHelloDone',
      'Finished',
    ],
  },
};

const END_OF_EARLY_DATA = 5;
const ALL_TYPES = [...Object.values(HandshakeType), END_OF_EARLY_DATA, 99];

const OUT_OF_TURN = /unexpected_message: (the peer sent \w+.* where|the server did not ask)/;
const WRONG_EPOCH = /unexpected_message: .* wrong epoch/;
/** Nothing that the victim can read is wrong, so it waits: on datagrams, for a minute. */
const WAITS = /did not finish in time|^still waiting over sctp$/;

/** What ends a handshake on datagrams and over SCTP, where it is not the usual refusal. */
const EXCEPTIONS: Record<string, RegExp | [RegExp, RegExp]> = {
  '1.3 client ClientHello repeated': [/did not return our cookie/, /did not send the share asked/],
  '1.3 client second-ClientHello repeated': [WAITS, WRONG_EPOCH],
  '1.3 client Finished repeated': WRONG_EPOCH,
  '1.3 server retrying-ServerHello repeated': /a second HelloRetryRequest/,
  '1.3 server ServerHello skipped': WAITS,
  '1.3 server ServerHello repeated': [WAITS, WRONG_EPOCH],
  '1.3 server ServerHello sent after the next': WAITS,
  '1.3 server Finished repeated': WRONG_EPOCH,
  // The ChangeCipherSpec is held until its turn, which never comes.
  '1.2 client CertificateVerify skipped': WAITS,
  '1.2 client CertificateVerify sent after the next': WAITS,
};

/** Rewrites the culprit's message of this index, and may hold it for the next. */
type Fault = (message: Message) => { now: Message[]; afterNext?: Message[] };

function at(index: number, fault: Fault): Rewrite {
  let count = 0;
  let held: Message[] = [];
  return (message) => {
    if (count++ !== index) return [message, ...held.splice(0)];
    const { now, afterNext = [] } = fault(message);
    held = afterNext;
    return now;
  };
}

for (const version of VERSIONS) {
  for (const culprit of ROLES) {
    const flights = FLIGHTS[version][culprit].map((flight) => flight.split(' '));
    const lastOfFlights = flights.map((flight) => flight.at(-1));
    // DTLS 1.2 has no cookie over SCTP, so there its first flight is left out.
    const offsets = { datagram: 0, sctp: version === '1.2' ? -1 : 0 };
    const server = { verifyAddress: true, groups: ['P-256'] } as const;

    describe.for([...flights.flat().entries()].map(([index, name]) => [name, index] as const))(
      `the %s of a DTLS ${version} ${culprit}`,
      ([name, index]) => {
        const carriers = (['datagram', 'sctp'] as const).filter(
          (each) => index + offsets[each] >= 0,
        );
        const victimOf = (carrier: keyof typeof offsets, fault: Fault) => {
          misbehave(culprit, at(index + offsets[carrier], fault));
          return run(carrier, version, { server })[otherRole(culprit)];
        };
        const refused = (how: string, usual: RegExp, fault: Fault) => {
          const expected = EXCEPTIONS[`${version} ${culprit} ${name} ${how}`] ?? usual;
          test(`cannot be ${how}`, () => {
            for (const carrier of carriers) {
              const { error, events } = victimOf(carrier, fault);
              const reason = Array.isArray(expected)
                ? expected[Number(carrier === 'sctp')]
                : expected;
              expect
                .soft(error?.message ?? `still waiting over ${carrier}`, carrier)
                .toMatch(reason);
              // The first Finished is good, so DTLS 1.2 can only close when the second comes.
              const closesLate = version === '1.2' && name === 'Finished' && how === 'repeated';
              expect.soft(events.includes('connected'), carrier).toBe(closesLate);
            }
          });
        };

        const endsFlight = lastOfFlights.includes(name);
        const malformed = name === 'Finished' ? /decrypt_error: .* Finished/ : /decode_error/;
        // Without the first hello, nothing at all is sent.
        if (name !== 'ClientHello') {
          refused('skipped', endsFlight ? WAITS : OUT_OF_TURN, () => ({ now: [] }));
        }
        // RFC 6347 §4.2.1 lets the cookie exchange be repeated.
        if (version === '1.3' || index > 0) {
          refused('repeated', OUT_OF_TURN, (message) => ({ now: [message, message] }));
        }
        if (!endsFlight) {
          refused('sent after the next', OUT_OF_TURN, (message) => ({
            now: [],
            afterNext: [message],
          }));
        }
        refused('lengthened', malformed, ({ type, body }) => ({
          now: [{ type, body: Uint8Array.of(...body, 0) }],
        }));
        if (name !== 'ServerHelloDone') {
          refused('cut short', malformed, ({ type, body }) => ({
            now: [{ type, body: body.subarray(0, -1) }],
          }));
        }

        test('cannot give its place to a message of any other type', () => {
          const own = HandshakeType[name.replace(/^\w+-/, '') as MessageName];
          // A client that has sent its hello cannot know which of these two will answer it.
          const answers: number[] = [HandshakeType.ServerHello, HandshakeType.HelloVerifyRequest];
          const due = answers.includes(own) ? answers : [own];
          for (const type of ALL_TYPES.filter((each) => !due.includes(each))) {
            const victim = victimOf(carriers.at(-1)!, ({ body }) => ({ now: [{ type, body }] }));
            expect(victim.error?.message, `type ${type}`).toMatch(OUT_OF_TURN);
            expect(victim.connected).toBe(false);
          }
        });
      },
    );
  }
}
