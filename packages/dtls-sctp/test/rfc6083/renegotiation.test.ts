import { SealaneError } from '@sealane/wire';
import { describe, expect, test } from 'vitest';
import { edit, misbehave, on } from '../../../dtls/test/misbehave.ts';
import {
  ALLOW,
  APPLICATION_DATA,
  CHANGE_CIPHER_SPEC,
  connectOldPeer,
  meetOldPeer,
  type OldPeer,
  ONLY,
  ROLES,
} from '../support/old-peer.ts';
import { connectPair, createPair, credentialsOf, HOUR, nameOf, pattern } from '../support/pair.ts';
import { QUICK } from '../support/quick-crypto.ts';
import { Chunk, tap } from '../support/wiretap.ts';

const only = { version: '1.2', both: ONLY } as const;

/** As OpenSSL 3 answers a client by default: with the warning no_renegotiation. */
function refuse(peer: OldPeer) {
  const asked = { count: 0 };
  peer.onRequest = () => {
    asked.count++;
    peer.warn(100);
  };
  return asked;
}

describe.for(ROLES)('as a %s', (role) => {
  test.for(['we', 'the peer'])('§4.6: %s can renegotiate, again and again', (who) => {
    const { ours, peer, network, finishHandshakes } = connectOldPeer(role);
    for (const count of [2, 3, 4]) {
      if (who === 'we') ours.rekey();
      else peer.renegotiate();
      finishHandshakes(count);
      peer.send(`epoch ${count}`);
      network.runFor(500);
    }
    expect(ours.eventsOf('rekeyed').map(({ keyId }) => keyId)).toEqual([2, 3, 4]);
    expect(ours.eventsOf('verify-certificate')).toHaveLength(4);
    expect(ours.texts).toEqual(['epoch 2', 'epoch 3', 'epoch 4']);
    expect(ours.session.rekeyRequested).toBe(false);
  });

  test('§4.7: no message is lost or comes in mid-handshake, and those sent meanwhile wait', () => {
    const { ours, peer, network, finishHandshakes } = connectOldPeer(role, {
      network: { loss: 0.1, jitter: 30, seed: 3 },
    });
    const sent: string[] = [];
    const burst = () => {
      for (let count = 0; count < 20; count++) {
        sent.push(`${sent.length}`.padEnd(3000));
        ours.send(sent.at(-1)!, { streamId: count % 10 });
      }
    };
    burst();
    network.runFor(30);
    ours.rekey();
    burst();
    finishHandshakes(2);
    network.runUntil(() => peer.texts.length === sent.length);
    expect(peer.texts.toSorted()).toEqual(sent.toSorted());
    expect(peer.wasInterrupted).toBe(false);
  });

  test('§4.7: ChangeCipherSpec leaves only when all before it is acknowledged', () => {
    const { ours, network, finishHandshakes } = connectOldPeer(role);
    const packets = tap(network);
    ours.send(pattern(16_000));
    network.runFor(1);
    ours.rekey();
    finishHandshakes(2);
    const at = packets.findIndex(
      ({ from, data }) =>
        from === role &&
        data.some(({ first, payload }) => first && payload[0] === CHANGE_CIPHER_SPEC),
    );
    const sacks = packets
      .slice(0, at)
      .filter(({ from }) => from !== role)
      .flatMap(({ chunks }) => chunks.filter(({ type }) => type === Chunk.sack));
    expect((sacks.at(-1)!.value.readUInt32BE(0) + 1) >>> 0).toBe(packets[at].data[0].tsn);
  });

  test('another identity ends the association', () => {
    const { ours, peer, network } = connectOldPeer(role);
    peer.credentials = credentialsOf('other');
    peer.renegotiate();
    network.runUntil(() => ours.closed);
    expect(ours.error?.code).toBe('ERR_DTLS_SCTP_IDENTITY_CHANGED');
    expect(peer.handshakes).toBe(1);
  });

  test('a refusal is reported, and the association outlives it by hours', () => {
    const { ours, peer, network } = connectOldPeer(role, { ours: { rekey: { bytes: 10 } } });
    const asked = refuse(peer);
    ours.rekey();
    ours.send('sent meanwhile');
    network.runFor(3.5 * HOUR);
    expect(ours.eventsOf('rekey-refused').map(({ error }) => error.code)).toEqual(
      Array(4).fill('ERR_RFC6083_REKEY_REFUSED'),
    );
    expect([ours.closed, ours.session.rekeyRequested, asked.count]).toEqual([false, false, 1]);
    expect(peer.texts).toEqual(['sent meanwhile']);
  });

  test('a peer that refuses is still cut off once it is revoked', () => {
    const { ours, peer, network } = connectOldPeer(role);
    refuse(peer);
    ours.judge = () => new SealaneError('ERR_TEST', 'revoked');
    network.runUntil(() => ours.closed, 1.1 * HOUR);
    expect(ours.error?.code).toBe('ERR_TEST');
  });

  test('a peer that refuses is cut off at the limit of the keys', () => {
    const { ours, peer, network } = connectOldPeer(role, { ours: { rekey: { maxRecords: 100 } } });
    refuse(peer);
    for (let count = 0; count < 200; count++) ours.send('x');
    network.runUntil(() => ours.closed);
    expect(ours.error?.code).toBe('ERR_DTLS_SCTP_KEY_LIMIT');
  });

  test('a renegotiation that the peer begins and abandons ends the association in time', () => {
    const { ours, peer, network } = connectOldPeer(role, { ours: { rekey: { timeout: 5000 } } });
    peer.renegotiate();
    peer.isDeaf = true;
    network.runUntil(() => ours.closed, 8000);
    expect(ours.error?.code).toBe('ERR_DTLS_SCTP_REKEY_TIMEOUT');
  });
});

test('a client that ignores our HelloRequest holds messages up for ten seconds only', () => {
  const { ours, peer, network, finishHandshakes } = connectOldPeer('server');
  peer.onRequest = () => {};
  ours.rekey();
  ours.send('waiting');
  network.runUntil(() => peer.texts.length === 1, 11_000);
  expect(ours.eventsOf('rekey-refused')[0].error.message).toContain('ignored');
  peer.renegotiate();
  finishHandshakes(2);
});

describe('a server that does not answer our ClientHello', () => {
  function ignored() {
    const rig = connectOldPeer('client');
    rig.peer.onRequest = () => {};
    rig.ours.rekey();
    rig.ours.send('waiting');
    rig.network.runUntil(() => rig.peer.texts.length === 1, 11_000);
    return rig;
  }

  test('holds messages up for ten seconds only, and the association lives on', () => {
    const { ours, peer, network } = ignored();
    network.runFor(2.5 * HOUR);
    peer.send('later');
    network.runFor(1000);
    ours.shutdown();
    network.runUntil(() => peer.closeNotify);
    expect(ours.eventsOf('rekey-refused').map(({ error }) => error.message)).toEqual(
      Array(3).fill(expect.stringContaining('ignored')),
    );
    expect([ours.texts, ours.error]).toEqual([['later'], undefined]);
  });

  test('can still answer late, and is then checked like any other', () => {
    const { ours, peer, network, finishHandshakes } = ignored();
    peer.renegotiate();
    finishHandshakes(2);
    ours.rekey();
    network.runFor(11_000);
    peer.credentials = credentialsOf('other');
    peer.renegotiate();
    network.runUntil(() => ours.closed);
    expect(ours.error?.code).toBe('ERR_DTLS_SCTP_IDENTITY_CHANGED');
  });

  test('can still refuse late, and is then not asked again', () => {
    const { ours, peer, network } = ignored();
    peer.warn(100);
    network.runFor(1000);
    const asked = refuse(peer);
    ours.rekey();
    network.runFor(1000);
    expect(ours.eventsOf('rekey-refused').at(-1)?.error.message).toContain('refuses');
    expect(asked.count).toBe(0);
  });
});

test('a server that falls silent after its hello ends the association in 30 seconds', () => {
  const { ours, peer, network } = connectOldPeer('client');
  peer.onRequest = () => {
    peer.renegotiate();
    peer.isDeaf = true;
  };
  ours.rekey();
  network.runUntil(() => ours.closed, 32_000);
  expect(ours.error?.code).toBe('ERR_DTLS_SCTP_REKEY_TIMEOUT');
});

test('a client that falls silent after its hello is given the time of a first handshake', () => {
  const { ours, peer, network } = connectOldPeer('server');
  peer.renegotiate();
  peer.isDeaf = true;
  network.runUntil(() => ours.closed, 31_000);
  expect(ours.error?.message).toContain('within 30000 ms');
});

test('the peer’s renegotiations are limited in rate', () => {
  const { client, server, network } = connectPair({
    ...only,
    client: QUICK.client,
    server: { ...QUICK.server, rekey: { maxPerSecond: 0.5 } },
  });
  client.onEvent = ({ type }) => type === 'rekeyed' && client.rekey();
  client.rekey();
  network.runFor(11_000);
  expect(server.session.stats().rekeys).toBe(25);
});

test.for(ROLES)('the hour and the byte limit make a %s renegotiate', (role) => {
  const pair = connectPair({ ...only, [role]: { rekey: { interval: HOUR / 2, bytes: 20_000 } } });
  pair.network.runFor(0.6 * HOUR);
  expect(pair[role].session.stats().rekeys).toBe(1);
  for (const side of pair.both) side.send(pattern(11_000));
  pair.finishRekeys(2, 1000);
});

test.for(ROLES)('a %s presents its renewed certificate, also with another type of key', (role) => {
  const pair = connectPair(only);
  const other = pair[role === 'client' ? 'server' : 'client'];
  other.judge = () => ({ identity: role, validUntil: Infinity });
  pair[role].session.setCredentials(credentialsOf('p384'));
  pair[role].rekey();
  pair.finishRekeys(1);
  expect(nameOf(other.eventsOf('verify-certificate')[1].chain)).toBe('p384');
  pair[role].session.setCredentials(credentialsOf('rsa'));
  other.rekey();
  pair.finishRekeys(2);
  expect(other.session.security?.signatureScheme).toContain('rsa');
});

test('it gets past an application that has stopped reading because its answers wait', () => {
  const { client, server, network, finishRekeys } = connectPair({
    ...only,
    server: { sctp: { receiveWindow: 30_000 } },
  });
  server.stopReading();
  for (let count = 0; count < 50; count++) client.send(pattern(16_000));
  network.runFor(1000);
  const before = server.bytesReceived;
  server.rekey();
  finishRekeys(1, 20_000);
  network.runFor(5000);
  expect(server.bytesReceived).toBeLessThan(before + 200_000);
  server.resumeReading();
  network.runUntil(() => server.messages.length === 50);
});

test('§4.7: messages of the new epoch that overtake Finished keep their order', () => {
  const { client, server, network, finishRekeys } = connectPair(only);
  let drops = 0;
  const packets = tap(
    network,
    ({ from, data }) =>
      !(from === 'server' && data[0]?.payload[0] === CHANGE_CIPHER_SPEC && drops++ < 2),
  );
  server.rekey();
  for (const text of ['a', 'b', 'c']) server.send(text);
  network.runUntil(() => packets.some(({ data }) => data[0]?.payload[0] === APPLICATION_DATA));
  network.runFor(15);
  expect([client.has('rekeyed'), client.texts]).toEqual([false, []]);
  finishRekeys(1);
  expect(client.texts).toEqual(['a', 'b', 'c']);
});

describe('a client without a certificate', () => {
  const anonymous = { ours: { rfc6083: { ...ALLOW.rfc6083, allowAnonymous: true } } };

  /** Its certificate is left out of the handshakes with these numbers. */
  function withoutCertificate(...handshakes: number[]) {
    const rewrites = handshakes.flatMap((number) => [
      edit('Certificate', () => new Uint8Array(3), number),
      on('CertificateVerify', () => [], number),
    ]);
    misbehave(
      'client',
      (message, layer) =>
        rewrites.map((rewrite) => rewrite(message, layer)).find(([sent]) => sent !== message) ?? [
          message,
        ],
    );
  }

  test('is refused by default, and the error names the option', () => {
    withoutCertificate(1);
    const { ours, network } = meetOldPeer('server');
    network.runUntil(() => ours.closed);
    expect(ours.error?.message).toContain('rfc6083AllowAnonymous');
    expect(ours.connected).toBe(false);
  });

  test('once allowed, is marked, and can renegotiate', () => {
    withoutCertificate(1, 2);
    const { ours, peer, finishHandshakes } = connectOldPeer('server', anonymous);
    peer.renegotiate();
    finishHandshakes(2);
    expect([ours.session.isPeerAnonymous, ours.has('verify-certificate')]).toEqual([true, false]);
  });

  test.for([
    ['gain', 1, /another identity/],
    ['drop', 2, /renegotiates without one/],
  ] as const)('cannot %s one by renegotiating', ([, handshake, reason]) => {
    withoutCertificate(handshake);
    const { ours, peer, network } = connectOldPeer('server', anonymous);
    peer.renegotiate();
    network.runUntil(() => ours.closed);
    expect(ours.error?.message).toMatch(reason);
  });

  test('is refused in the mode of the draft, whatever the option says', () => {
    withoutCertificate(1);
    const { server, network } = createPair({ version: '1.2', server: anonymous.ours });
    network.runUntil(() => server.closed);
    expect(server.error?.message).toContain('one is required');
  });
});
