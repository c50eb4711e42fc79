import { concatBytes, EMPTY_BYTES } from '@sealane/wire';
import { describe, expect, test } from 'vitest';
import { decodeAck } from '../src/handshake/flights/acks.ts';
import { encodeFragment } from '../src/handshake/flights/fragment.ts';
import { Inbox } from '../src/handshake/flights/inbox.ts';
import { HandshakeType } from '../src/handshake/messages/message.ts';
import { ContentType, FULL_HEADER_LENGTH } from '../src/record/framing.ts';
import { PLAINTEXT } from '../src/record/plaintext.ts';
import { misbehave, sendLate } from './misbehave.ts';
import { skipMessageSeqsTo } from './numbering.ts';
import {
  CLIENT,
  otherRole,
  Pair,
  Peer,
  plaintextRecord,
  ROLES,
  type Role,
  VERSIONS,
} from './pair.ts';

const HANDSHAKE_KEYS = { ...PLAINTEXT, version: '1.3', epoch: 2 } as const;
const APPLICATION_KEYS = { ...HANDSHAKE_KEYS, epoch: 3, carriesData: true } as const;

function message(messageSeq: number) {
  const type = HandshakeType.NewSessionTicket;
  return { type, messageSeq, messageLength: 0, offset: 0, bytes: EMPTY_BYTES };
}

/** The sequence numbers in the ACK that is sent now, given room for this many. */
function ackOf({ acks }: Inbox, count = 100) {
  acks.sendNow();
  if (!acks.isDue) return undefined;
  return decodeAck(acks.take(2 + 16 * count)!).map(({ sequenceNumber }) => sequenceNumber);
}

describe('message_seq does not wrap', () => {
  function update(pair: Pair, role: Role, requestPeer = false) {
    pair[role].dtls.updateKeys(requestPeer, pair.network.now);
    pair.network.runFor(100);
  }

  function usedUpBy(role: Role) {
    const pair = new Pair().connect();
    skipMessageSeqsTo(0xffff);
    update(pair, role);
    expect(pair[role].events).toContain('keys-updated');
    expect(pair.exchange()).toEqual(['ping', 'pong']);
    return pair;
  }

  test.for(ROLES)('a %s uses the last number, and closes when it needs another', (role) => {
    const pair = usedUpBy(role);
    update(pair, role);
    expect(pair[role].error?.code).toBe('ERR_DTLS_KEY_LIMIT');
    expect(pair[otherRole(role)].error?.message).toContain('alert internal_error');
  });

  test('it closes too if the peer asks for the update', () => {
    const pair = usedUpBy('client');
    update(pair, 'server', true);
    expect(pair.client.error?.code).toBe('ERR_DTLS_KEY_LIMIT');
  });

  test('a peer that begins again at 0 is refused, not acknowledged', () => {
    const layer = misbehave('client');
    const pair = new Pair().connect();
    skipMessageSeqsTo(0xffff);
    update(pair, 'client');
    layer().restartNumbering();
    sendLate(layer(), 'KeyUpdate', Uint8Array.of(0));
    pair.network.runFor(100);
    expect(pair.server.error?.message).toContain('message_seq has wrapped');
    expect(pair.client.error?.message).toContain('alert unexpected_message');
  });

  test('the last message is acknowledged again when it is repeated', () => {
    const inbox = new Inbox(false);
    inbox.beginHandshakeAt(0xffff);
    inbox.receive([message(0xffff)], APPLICATION_KEYS, 0, 0);
    expect([inbox.take()?.messageSeq, ackOf(inbox)]).toEqual([0xffff, [0]]);
    inbox.receive([message(0xffff)], APPLICATION_KEYS, 1, 0);
    expect([inbox.take(), ackOf(inbox)]).toEqual([undefined, [0, 1]]);
  });

  test('a number in the upper half is ahead, and is not acknowledged as a repeat', () => {
    const inbox = new Inbox(false);
    expect(inbox.receive([message(0xfff0)], APPLICATION_KEYS, 0, 0)).toBe('dropped');
    expect(ackOf(inbox)).toBeUndefined();
  });
});

describe('a fragment too far ahead to be kept', () => {
  test.for(VERSIONS)('does not take the DTLS %s hello behind it in its record along', (version) => {
    const [client, server] = ROLES.map((role) => new Peer(role, { versions: [version] }));
    client.dtls.start(0);
    const hello = client.poll()[0].subarray(FULL_HEADER_LENGTH);
    const type = HandshakeType.Certificate;
    const ahead = encodeFragment({ type, messageSeq: 500, epoch: 0, body: new Uint8Array(9) });
    server.dtls.handlePacket(
      plaintextRecord(ContentType.handshake, concatBytes([ahead, hello])),
      0,
    );
    for (let flights = 0; flights < 3; flights++) {
      for (const packet of server.poll()) client.dtls.handlePacket(packet, 0);
      for (const packet of client.poll()) server.dtls.handlePacket(packet, 0);
    }
    expect([client.connected, server.connected]).toEqual([true, true]);
  });

  test('keeps its record from being acknowledged, wherever it stands (RFC 9147 §7)', () => {
    const inbox = new Inbox(false);
    const arrivals = [
      inbox.receive([message(500), message(0)], HANDSHAKE_KEYS, 0, 0),
      inbox.receive([message(1), message(500)], HANDSHAKE_KEYS, 1, 0),
    ];
    expect(arrivals).toEqual(['fresh', 'fresh']);
    expect([inbox.take()?.messageSeq, inbox.take()?.messageSeq]).toEqual([0, 1]);
    expect(ackOf(inbox)).toBeUndefined();
  });
});

describe('an ACK (RFC 9147 §7.1)', () => {
  function receive(inbox: Inbox, numbers: number[], keys: typeof PLAINTEXT = HANDSHAKE_KEYS) {
    for (const number of numbers) {
      inbox.receive([message(number)], keys, number, 0);
      while (inbox.take());
    }
  }

  test('repeats the earlier records of its flight, in order, once there is a new one', () => {
    const inbox = new Inbox(false);
    receive(inbox, [0, 2]);
    expect([ackOf(inbox), ackOf(inbox)]).toEqual([[0, 2], undefined]);
    receive(inbox, [1]);
    expect(ackOf(inbox)).toEqual([0, 1, 2]);
  });

  test('favours the records that no ACK has named, if room is short', () => {
    const inbox = new Inbox(false);
    receive(inbox, [0, 1, 2]);
    ackOf(inbox);
    receive(inbox, [3, 4, 5]);
    expect([ackOf(inbox, 2), ackOf(inbox, 2)]).toEqual([
      [3, 4],
      [4, 5],
    ]);
  });

  test('names nothing of an earlier flight', () => {
    const inbox = new Inbox(false);
    receive(inbox, [0]);
    ackOf(inbox);
    inbox.markAnswered();
    receive(inbox, [1]);
    expect(ackOf(inbox)).toEqual([1]);
    receive(inbox, [2], APPLICATION_KEYS);
    expect(ackOf(inbox)).toEqual([2]);
  });

  test('stays bounded, however often the peer repeats itself', () => {
    const inbox = new Inbox(false);
    let longest = 0;
    for (let number = 0; number < 1000; number++) {
      inbox.receive([message(0)], HANDSHAKE_KEYS, number, 0);
      inbox.take();
      longest = Math.max(longest, ackOf(inbox, 1000)!.length);
    }
    expect(longest).toBe(65);
  });

  test('makes up for a lost one, so the last flight is not sent a third time', () => {
    const { client, server, network } = new Pair({ client: { key: 'rsa', maxDatagramSize: 500 } });
    // The server's ACK of the whole flight is lost, and so is all but one packet of the repeat.
    let repeated = 0;
    network.filter = ({ from }) => {
      if (!server.connected) return true;
      return from.host === CLIENT.host ? repeated++ === 0 : repeated > 0;
    };
    network.runFor(5000);
    expect(repeated).toBeGreaterThan(1);
    expect(client.dtls.stats().retransmissions).toBe(1);
  });
});
