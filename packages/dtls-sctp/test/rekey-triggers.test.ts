import { describe, expect, test } from 'vitest';
import { connectPair, createPair, credentialsOf, HOUR, pattern } from './support/pair.ts';
import { QUICK } from './support/quick-crypto.ts';
import { connectScripted } from './support/scripted-peer.ts';

describe('§9.1: triggers and limits', () => {
  test('a rekey comes every hour', () => {
    const { network, client } = connectPair();
    network.runFor(HOUR - 1000);
    expect(client.session.stats().rekeys).toBe(0);
    network.runFor(2 * HOUR + 2000);
    expect(client.session.stats().rekeys).toBe(3);
  });

  test('a rekey comes before the record limit, and the message goes on', () => {
    const { network, client, server } = connectPair({
      client: { rekey: { maxRecords: 200 } },
      server: { sctp: { receiveWindow: 100_000 } },
    });
    client.send(pattern(500 * 16_384));
    network.runUntil(() => server.messages.length === 1);
    expect(client.session.stats().rekeys).toBeGreaterThanOrEqual(3);
  });

  test('a rekey comes before a certificate expires, and picks up its replacement', () => {
    const { network, client } = connectPair({
      client: { credentials: credentialsOf('client', 1_000_000) },
    });
    network.runFor(600_000);
    client.session.setCredentials(credentialsOf('client'));
    network.runFor(399_000);
    expect(client.session.stats().rekeys).toBe(1);
    network.runFor(600_000);
    expect(client.closed).toBe(false);
  });

  test('a peer’s certificate that is not replaced ends the association as it expires', () => {
    const { network, server } = createPair();
    server.judge = (identity) => ({ identity, validUntil: 1_000_000 });
    network.runUntil(() => server.closed, HOUR);
    expect(server.error?.code).toBe('ERR_DTLS_SCTP_CERTIFICATE_EXPIRED');
    expect(network.now).toBe(1_000_000);
  });

  test('a rekey that keeps failing is retried with back-off, then ends the association', () => {
    // An Ed25519 key cannot sign for the one cipher suite that the sides share.
    const dtls = { cipherSuites: ['TLS_ECDHE_RSA_WITH_AES_128_GCM_SHA256'] as const };
    const { network, client, server } = connectPair({
      version: '1.2',
      client: { dtls, rekey: { timeout: 600_000 } },
      server: { credentials: credentialsOf('rsa') },
    });
    server.session.setCredentials(credentialsOf('ed25519'));
    client.rekey();
    network.runFor(300_000);
    client.send('meanwhile');
    network.runUntil(() => client.closed);
    expect(server.texts).toEqual(['meanwhile']);
    expect(client.warnings.length).toBeGreaterThan(10);
    expect(client.warnings.length).toBeLessThan(20);
    expect(client.error?.code).toBe('ERR_DTLS_SCTP_REKEY_TIMEOUT');
    expect(client.error?.message).toMatch(/the last rekey failed/);
  });

  test('a peer that stalls its handshake to dodge the check is cut off', () => {
    const { network, server, peer } = connectScripted('1.3');
    peer.startHandshake();
    peer.withheld = [];
    network.runUntil(() => server.closed, 2 * HOUR);
    expect(server.error?.code).toBe('ERR_DTLS_SCTP_REKEY_TIMEOUT');
  });

  test('the peer’s rekeys are limited in rate, and traffic goes on while one waits', () => {
    const { network, client, server } = connectPair({
      client: QUICK.client,
      server: { ...QUICK.server, rekey: { maxPerSecond: 0.1 } },
    });
    client.onEvent = ({ type }) => type === 'rekeyed' && client.rekey();
    client.rekey();
    network.runFor(105_000);
    expect(server.session.stats().rekeys).toBe(20 + 10);
    client.send('meanwhile', { streamId: 0 });
    network.runUntil(() => server.messages.length === 1, 20);
  });
});
