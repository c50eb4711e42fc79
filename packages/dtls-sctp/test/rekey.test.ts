import { SealaneError } from '@sealane/wire';
import { describe, expect, test } from 'vitest';
import {
  connectPair,
  createPair,
  credentialsOf,
  digest,
  HOUR,
  pattern,
  VERSIONS,
} from './support/pair.ts';
import { CONTROL_PPID, connectScripted } from './support/scripted-peer.ts';
import { tap } from './support/wiretap.ts';

describe.for(VERSIONS)('parallel connections, DTLS %s', (version) => {
  test('§4.7, §4.9: either side starts one, both certificates are judged again, and key ids count up', () => {
    const { client, server, both, finishRekeys } = connectPair({ version });
    for (const [index, side] of [client, server, server, client].entries()) {
      side.rekey();
      finishRekeys(index + 1);
    }
    for (const side of both) {
      expect(side.eventsOf('rekeyed').map(({ keyId }) => keyId)).toEqual([2, 3, 4, 5]);
      expect(side.eventsOf('verify-certificate')).toHaveLength(5);
      expect(side.mostConnections).toBe(2);
      expect(side.warnings).toEqual([]);
    }
  });

  test('§4.9: key id 65535 is followed by 1', () => {
    const { network, client, server, finishRekeys } = connectPair({
      version,
      both: { initialKeyId: 65_534 },
    });
    const packets = tap(network);
    for (let count = 1; count <= 3; count++) {
      client.rekey();
      finishRekeys(count);
      client.send('x');
      network.runUntil(() => server.messages.length === count);
    }
    const userPackets = packets.filter(({ data }) => data.some(({ ppid }) => ppid === 46));
    expect(userPackets.map(({ keyId }) => keyId)).toEqual([65_535, 1, 2]);
  });

  test.for(['client', 'server'] as const)(
    '§4.7: of crossed ClientHellos, that of the existing connection’s client (the %s) stands',
    (winner) => {
      const pair = connectPair({ version });
      pair[winner].rekey();
      pair.finishRekeys(1);
      const packets = tap(pair.network);
      for (const side of pair.both) side.rekey();
      pair.finishRekeys(2);
      pair.network.runFor(10_000);

      const sendersOf = (messageType: number) =>
        packets
          .filter(({ data }) =>
            data.some(
              ({ first, payload }) => first && payload[0] === 22 && payload[13] === messageType,
            ),
          )
          .map(({ from }) => from);
      expect(sendersOf(1).sort()).toEqual(['client', 'server']);
      expect(sendersOf(2)).toEqual([winner === 'client' ? 'server' : 'client']);
      for (const side of pair.both)
        expect([side.session.stats().rekeys, side.mostConnections]).toEqual([2, 2]);
    },
  );

  test.for([1, 0])(
    '§4.7: one message on stream %i spans several rekeys, in both directions at once',
    (streamId) => {
      const pair = connectPair({
        version,
        both: { rekey: { bytes: 1_000_000 }, sctp: { receiveWindow: 200_000 } },
      });
      const message = pattern(6_000_000);
      for (const side of pair.both) side.send(message, { streamId });
      pair.runUntil((side) => side.messages.length === 1);
      for (const side of pair.both) {
        expect(digest(side.messages[0].bytes)).toBe(digest(message));
        expect(side.session.stats().rekeys).toBeGreaterThanOrEqual(3);
      }
    },
  );

  test('§4.10: a rekey that its starter withdraws for a shutdown gives no warning', () => {
    const { client, server, network, runUntil } = connectPair({ version });
    network.runFor(1000);
    client.rekey();
    network.runFor(5);
    client.shutdown();
    runUntil((side) => side.closed);
    expect([server.warnings, server.error]).toEqual([[], undefined]);
  });

  test('a rekey never pauses traffic', () => {
    const { network, client, server, finishRekeys } = connectPair({ version });
    const delays: number[] = [];
    server.onEvent = (event) => {
      if (event.type === 'data')
        delays.push(network.now - Number(Buffer.from(event.bytes).toString()));
    };
    for (let time = 100; time < 1000; time += 2)
      network.after(time, () => client.send(String(network.now)));
    network.after(200, () => client.rekey());
    network.after(600, () => server.rekey());
    finishRekeys(2);
    network.runFor(1000);
    expect(delays).toHaveLength(450);
    // The path takes 10 ms. A record that overtakes the verdict on a certificate waits 1 ms more.
    expect(Math.max(...delays)).toBeLessThanOrEqual(11);
  });

  test('§4.7: a chunk keeps its key when sent again, and Ready_To_Close waits for its acknowledgement', () => {
    const { network, client, server, finishRekeys } = connectPair({ version });
    network.runFor(1000);
    let losing = true;
    const packets = tap(
      network,
      ({ data }) => !(losing && data.some(({ streamId }) => streamId === 1)),
    );
    client.send('old');
    network.runFor(1);
    client.rekey();
    network.runFor(5000);
    const isReady = ({ from, data }: (typeof packets)[0]) =>
      from === 'client' && data.some(({ ppid }) => ppid === CONTROL_PPID);
    expect(client.has('rekeyed')).toBe(true);
    expect(packets.some(isReady)).toBe(false);
    expect(server.session.stats().connections).toBe(2);

    losing = false;
    finishRekeys(1);
    expect(server.texts).toEqual(['old']);
    const transmissions = packets.filter(({ data }) => data.some(({ streamId }) => streamId === 1));
    expect(transmissions.length).toBeGreaterThan(2);
    expect(transmissions.every(({ keyId }) => keyId === 1)).toBe(true);
  });

  test('§4.7, §4.9: Ready_To_Close, then close_notify each way, then the old keys are gone', () => {
    const { network, server, peer } = connectScripted(version);
    const old = peer.newest;
    const next = peer.startHandshake();
    network.runFor(1000);
    expect(peer.received).toEqual([
      { ppid: CONTROL_PPID, bytes: Buffer.from([0, 0, 0, 2]), connection: next },
    ]);
    expect(old.closeNotify).toBe(false);

    peer.send(peer.seal('still welcome', old), {}, 1);
    peer.sendControl(2, next);
    network.runUntil(() => old.closeNotify);
    expect(server.session.stats().connections).toBe(2);
    const tooLate = peer.seal('too late', old);
    old.dtls.close(network.now);
    peer.send(peer.takeRecords(old), { streamId: 0, ppid: 0 }, 1);
    network.runFor(1000);
    expect(server.session.stats().connections).toBe(1);

    peer.send(tooLate, {}, 1);
    network.runFor(100);
    expect(server.session.stats().sctp.discards.authentication).toBe(1);
    expect(server.texts).toEqual(['still welcome']);
  });

  test('a late Ready_To_Close does not close a newer connection', () => {
    const { network, server, peer } = connectScripted(version);
    const second = peer.startHandshake();
    network.runFor(1000);
    const late = peer.seal(Uint8Array.of(0, 0, 0, 2), second);
    peer.connections[0].dtls.close(network.now);
    peer.pump(peer.connections[0]);
    network.runFor(1000);
    peer.startHandshake();
    network.runFor(1000);

    peer.send(late, { ppid: CONTROL_PPID });
    network.runFor(5000);
    expect(server.session.stats()).toMatchObject({ rekeys: 2, connections: 2 });
    expect(second.closeNotify).toBe(false);
  });

  test('§4.7: a third connection waits until the first has closed', () => {
    const { network, server, peer } = connectScripted(version);
    peer.startHandshake();
    network.runFor(1000);
    const third = peer.startHandshake();
    network.runFor(5000);
    expect(third.connected).toBe(false);

    peer.connections[0].dtls.close(network.now);
    peer.pump(peer.connections[0]);
    network.runUntil(() => third.connected);
    expect(server.mostConnections).toBe(2);
  });

  test('an old connection closes although the application has read nothing', () => {
    const { network, client, server, finishRekeys } = connectPair({ version });
    server.stopReading();
    client.send(pattern(200_000));
    network.runFor(1000);
    client.rekey();
    finishRekeys(1);
    expect(server.session.stats().sctp.receiveWindow).toBeLessThan(2 ** 20 - 150_000);
  });

  test('§4.7: the version may not change', () => {
    const { network, server, peer } = connectScripted(version, {
      dtls: { versions: ['1.3', '1.2'] },
    });
    const next = peer.startHandshake({ versions: VERSIONS.filter((other) => other !== version) });
    network.runUntil(() => next.error !== undefined);
    expect(next.error?.message).toMatch(/protocol_version/);
    expect(server.warnings).toEqual(['ERR_DTLS_SCTP_REKEY_FAILED']);
    expect(server.session.stats()).toMatchObject({ rekeys: 0, connections: 1 });
  });

  test.for([
    ['client', 'client'],
    ['client', 'server'],
    ['server', 'client'],
    ['server', 'server'],
  ] as const)(
    '§4.7, §9.1: the %s may not change its identity in a rekey that the %s starts',
    ([changing, starting]) => {
      const pair = connectPair({ version });
      const other = pair[changing === 'client' ? 'server' : 'client'];
      pair[changing].session.setCredentials(credentialsOf('other'));
      pair[changing].onEvent = ({ type }) =>
        type === 'rekeyed' && pair[changing].send('as somebody else');
      pair[starting].rekey();
      pair.runUntil((side) => side.closed);
      expect(other.error?.code).toBe('ERR_DTLS_SCTP_IDENTITY_CHANGED');
      expect(other.messages).toEqual([]);
      expect(pair[changing].error?.message).toMatch(/alert/);
    },
  );

  test('a certificate is replaced on a live association, also when asked for in mid-rekey', () => {
    const { network, client, server, finishRekeys } = connectPair({ version });
    const seen: string[] = [];
    server.judge = (name) => {
      seen.push(name);
      return { identity: 'client', validUntil: Infinity };
    };
    client.rekey();
    client.session.setCredentials(credentialsOf('p384'));
    client.rekey();
    network.runUntil(() => !client.session.rekeyRequested);
    finishRekeys(2);
    expect(seen).toEqual(['client', 'p384']);
  });

  test('§9.4: a peer that is no longer trusted is cut off at the next rekey', () => {
    const { network, server, runUntil } = connectPair({ version });
    const revoked = new SealaneError('ERR_REVOKED', 'revoked');
    server.judge = () => revoked;
    runUntil((side) => side.closed, HOUR + 5000);
    expect(server.error).toBe(revoked);
    expect(network.now).toBeGreaterThan(HOUR);
  });

  test('without I-DATA, a rekey waits for the message to end', () => {
    const { network, client, server, finishRekeys } = connectPair({
      version,
      client: { rekey: { bytes: 100_000 } },
      server: { sctp: { interleaving: false, receiveWindow: 100_000 } },
    });
    client.send(pattern(2_000_000));
    network.runUntil(() => server.messages.length === 1);
    expect(client.session.stats().rekeys).toBe(0);
    finishRekeys(1);
  });

  test('without I-DATA, a handshake that completes in mid-message does not jam the window', () => {
    const { network, client, server, finishRekeys } = connectPair({
      version,
      server: { sctp: { interleaving: false, receiveWindow: 100_000 } },
    });
    client.rekey();
    network.runFor(1);
    client.send(pattern(2_000_000));
    network.runUntil(() => server.messages.length === 1);
    finishRekeys(1);
    expect(digest(server.messages[0].bytes)).toBe(digest(pattern(2_000_000)));
  });

  test('without I-DATA, a message that would outlast the keys fails with a clear error', () => {
    const { client, server, runUntil } = connectPair({
      version,
      client: { rekey: { maxRecords: 100 } },
      server: { sctp: { interleaving: false } },
    });
    client.send(pattern(2_000_000));
    runUntil((side) => side.closed);
    expect(client.error?.code).toBe('ERR_DTLS_SCTP_KEY_LIMIT');
    expect(client.error?.message).toMatch(/without I-DATA/);
    expect(client.session.stats().recordsSealed).toBeLessThan(100);
    expect(server.messages).toEqual([]);
  });
});

test.for(['goes on', 'is withdrawn'])(
  'a rekey begun before the first certificate is judged waits, and %s',
  (outcome) => {
    const { client, server, network, runUntil, finishRekeys } = createPair();
    server.verdictDelay = 500;
    network.runUntil(() => client.connected);
    client.rekey();
    network.runFor(100);
    if (outcome === 'goes on') finishRekeys(1);
    client.shutdown();
    runUntil((side) => side.closed);
    expect([client.error, server.error]).toEqual([undefined, undefined]);
    expect(server.session.stats().rekeys).toBe(outcome === 'goes on' ? 1 : 0);
  },
);
