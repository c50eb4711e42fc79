import { nodeCrypto } from '@sealane/crypto/node';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { testCredentials } from '../../crypto/test/credentials.ts';
import { Outbox } from '../src/handshake/flights/outbox.ts';
import {
  ExtensionType,
  RENEGOTIATION_INFO,
  SELECTED_VERSION,
} from '../src/handshake/messages/extensions.ts';
import { HandshakeType } from '../src/handshake/messages/message.ts';
import { MasterSecret } from '../src/handshake/v12/master-secret.ts';
import { editClientHello, editServerHello, misbehave, sendLate } from './misbehave.ts';
import { otherRole, Peer, ROLES, type Role, SctpPair, textOf } from './pair.ts';

const both = { rfc6083: { isFallback: false, allowAnonymous: false } };
const { addFinished } = MasterSecret.prototype;
const editHello = { client: editClientHello, server: editServerHello };

function renegotiate(pair: SctpPair, role: Role) {
  pair[role].dtls.renegotiate(testCredentials(nodeCrypto, role));
}

/** The client begins, and the server answers. */
function renegotiateBoth(pair: SctpPair) {
  renegotiate(pair, 'client');
  pair.run();
  renegotiate(pair, 'server');
  return pair.run();
}

test('it is DTLS 1.2 without Connection IDs, and a record holds 16384 bytes', () => {
  const { client, server } = new SctpPair({ both }).run();
  expect(client.dtls.security?.version).toBe('1.2');
  const record = client.seal('x'.repeat(16_384));
  expect(record[0]).toBe(23);
  expect(server.dtls.openRecord(record, 0)).toHaveLength(16_384);
});

test('RFC 6347 §4.1: a renegotiation brings a new epoch and exporter, and the old keys go', () => {
  const pair = new SctpPair({ both }).run();
  const exports = () =>
    ROLES.map((role) => textOf(pair[role].dtls.exportKeyingMaterial('label', 16)));
  const [before] = exports();
  const old = { client: pair.client.seal('old'), server: pair.server.seal('old') };
  renegotiateBoth(pair);
  expect(new Set([before, ...exports()]).size).toBe(2);
  for (const role of ROLES) {
    const { dtls } = pair[otherRole(role)];
    const record = pair[role].seal('new');
    expect(record[4]).toBe(2);
    expect(dtls.openRecord(record, 0)).toHaveLength(3);
    expect(dtls.openRecord(old[role], 0)).toBe('invalid');
  }
});

test('data under the new keys is not given out before the certificate is accepted', () => {
  const pair = new SctpPair({ both, server: { verdict: 'manual' } }).run();
  pair.server.dtls.acceptCertificate(0);
  renegotiateBoth(pair.run());
  const record = pair.client.seal('unproven');
  expect(pair.server.dtls.openRecord(record, 0)).toBe('early');
  pair.server.dtls.acceptCertificate(0);
  expect(pair.server.dtls.openRecord(record, 0)).toHaveLength(8);
});

describe.for(ROLES)('a %s', (role) => {
  test.for([
    ['no renegotiation_info', undefined],
    ['an empty one', 0],
    ['that of another connection', role === 'client' ? 12 : 24],
  ] as const)('RFC 5746 §3.5, §3.7: is refused a renegotiation with %s', ([, length]) => {
    const spoil = ({ extensions }) =>
      length === undefined
        ? extensions.raw.delete(ExtensionType.renegotiationInfo)
        : extensions.set(RENEGOTIATION_INFO, new Uint8Array(length));
    misbehave(role, editHello[role](spoil, 2));
    const pair = renegotiateBoth(new SctpPair({ both }).run());
    expect(pair[otherRole(role)].error?.message).toMatch(/handshake_failure.*not bound/);
  });

  test('RFC 5746 §4.2, §4.4: without the extension connects, but cannot renegotiate', () => {
    const layer = misbehave(
      role,
      editHello[role](({ extensions }) => extensions.raw.delete(ExtensionType.renegotiationInfo)),
    );
    const pair = new SctpPair({ both }).run();
    const other = pair[otherRole(role)];
    expect([other.connected, other.dtls.canRenegotiate]).toEqual([true, false]);
    sendLate(layer(), role === 'client' ? 'ClientHello' : 'HelloRequest', new Uint8Array(0));
    expect(pair.move(role)).toEqual(['handled']);
    expect(other.poll().map((record) => record[0])).toEqual([21]);
    expect(other.events.at(-1)).toBe('connected');
  });

  test('RFC 7627 §5.4: without the extended master secret is refused', () => {
    misbehave(
      role,
      editHello[role](({ extensions }) =>
        extensions.raw.delete(ExtensionType.extendedMasterSecret),
      ),
    );
    const { error } = new SctpPair({ both }).run()[otherRole(role)];
    expect(error?.message).toContain('extended master secret');
  });

  test('cannot renegotiate outside RFC 6083', () => {
    const pair = new SctpPair({ both: { versions: ['1.2'] } }).run();
    expect(pair[role].dtls.canRenegotiate).toBe(false);
    expect(() => renegotiate(pair, role)).toThrow(/only RFC 6083/);
  });
});

describe('after a HelloRequest', () => {
  /** The server asks twice, and the client then begins. */
  function invite() {
    const pair = new SctpPair({ both }).run();
    for (const role of ['server', 'server', 'client', 'server'] as const) {
      renegotiate(pair, role);
      pair.run();
    }
    return pair;
  }

  test('the numbers suit a client that has counted the request, and one that has not', () => {
    const spy = vi.spyOn(Outbox.prototype, 'addMessage');
    onTestFinished(() => spy.mockRestore());
    const { client } = invite();
    const { HelloRequest, HelloVerifyRequest, ServerHello } = HandshakeType;
    const openers = spy.mock.results
      .map(({ value }) => [value.type, value.messageSeq])
      .filter(([type]) => [HelloRequest, HelloVerifyRequest, ServerHello].includes(type));
    expect(openers.slice(1)).toEqual([
      [HelloRequest, 0],
      [HelloRequest, 0],
      [HelloVerifyRequest, 0],
      [HelloVerifyRequest, 1],
      [ServerHello, 2],
    ]);
    expect(client.seal('new')[4]).toBe(2);
  });

  test('a client that does not return the cookie is refused', () => {
    const dropCookie = (hello) => Object.assign(hello, { legacyCookie: new Uint8Array(0) });
    const dropFromLast = editClientHello(dropCookie, 4);
    misbehave('client', (message, layer) => {
      const [sent] = dropFromLast(message, layer);
      return sent === message ? [message] : [sent, sent];
    });
    expect(invite().server.error?.message).toContain('does not return our cookie');
  });
});

test('RFC 5746 §3.7: the signalling suite is refused in a renegotiation', () => {
  const addSuite = (hello) =>
    Object.assign(hello, { cipherSuites: [...hello.cipherSuites, 0x00ff] });
  misbehave('client', editClientHello(addSuite, 2));
  expect(renegotiateBoth(new SctpPair({ both }).run()).server.error?.message).toMatch(/not bound/);
});

test('RFC 9846 §4.2.3: a renegotiation cannot move to DTLS 1.3', () => {
  misbehave(
    'server',
    editServerHello(({ extensions }) => extensions.set(SELECTED_VERSION, 0xfefc), 2),
  );
  const { client } = renegotiateBoth(new SctpPair({ both }).run());
  expect(client.error?.message).toContain('failed with protocol_version');
});

test.for([1, 2])('a client tolerates one session ticket, and no more: %i', (count) => {
  const ticket = new Uint8Array(6);
  let calls = 0;
  const layer = misbehave('server');
  vi.spyOn(MasterSecret.prototype, 'addFinished').mockImplementation(function (
    this: MasterSecret,
    given,
  ) {
    const isServer = ++calls === 2;
    for (let sent = 0; isServer && sent < count; sent++) {
      given.add(layer().addMessage(HandshakeType.NewSessionTicket, ticket));
    }
    addFinished.call(this, given);
  });
  const { client } = new SctpPair({ both }).run();
  expect([client.connected, client.error?.code]).toEqual(
    count === 1 ? [true, undefined] : [false, 'ERR_DTLS_PROTOCOL'],
  );
});

test('the profile is refused on datagrams', () => {
  expect(() => new Peer('client', both)).toThrow(/needs SCTP/);
});
