import { decodePacket } from '@sealane/sctp';
import { SeededRandom } from '@sealane/simulator';
import { SealaneError } from '@sealane/wire';
import { describe, expect, it } from 'vitest';
import { ReConfigResult } from '../../packages/sctp/src/packet/re-config.ts';
import {
  pattern,
  piece,
  ScriptedSource,
  sameBytes,
} from '../../packages/sctp/test/support/pair.ts';
import { UdpDriver } from './udp-driver.ts';
import { Command, KEY_1, startUsrsctp } from './usrsctp-peer.ts';

const dataIn = (packet) => decodePacket(packet).chunks.filter(({ name }) => name.endsWith('DATA'));

describe.each([
  { role: 'client', host: '127.0.0.1', interleaving: false, auth: false },
  { role: 'client', host: '::1', interleaving: true, auth: true },
  { role: 'server', host: '127.0.0.1', interleaving: true, auth: false },
  { role: 'server', host: '::1', interleaving: false, auth: true },
])('usrsctp as $role on $host, I-DATA $interleaving, SCTP-AUTH $auth', (setup) => {
  const { role, host, interleaving, auth } = setup;

  async function connect(context, options = {}) {
    const authentication = auth ? { chunkTypes: 'all', hmacs: ['sha256', 'sha1'] } : undefined;
    const driver = await UdpDriver.open(context, host, { authentication, ...options });
    const remotePort = role === 'client' ? driver.port : 0;
    const peer = await startUsrsctp(context, { ...setup, remotePort });
    if (role === 'server') driver.connect(peer.port);
    await driver.until(() => driver.side?.connected);
    const { side } = driver;
    const received = (count) => driver.until(() => side.messages.length >= count);
    return { driver, peer, side, association: side.association, received };
  }

  it('echoes messages of every size on several streams under loss, and shuts down with us', async (context) => {
    const { driver, peer, side, association, received } = await connect(context);
    expect([association.interleaving, association.peer.adaptationIndication]).toEqual([
      interleaving,
      7,
    ]);
    const random = new SeededRandom(1);
    driver.drop = () => random.chance(0.03);
    const lengths = [1, 2, 3, 4, 100, 1150, 1200, 1201, 5000, 16_384, 200_000];
    const sent = [...lengths, ...lengths, ...lengths].map((length, ppid) => {
      const message = {
        ppid,
        streamId: ppid % 4,
        unordered: ppid % 4 === 3,
        bytes: pattern(length, ppid),
      };
      side.send(message.bytes, message);
      return message;
    });
    await received(sent.length);
    for (const { ppid, streamId, unordered, bytes } of side.messages) {
      expect(sent[ppid]).toMatchObject({ streamId, unordered });
      expect(sameBytes(bytes, sent[ppid].bytes)).toBe(true);
    }
    const onStream0 = (list) =>
      list.filter(({ streamId }) => streamId === 0).map(({ ppid }) => ppid);
    expect(onStream0(side.messages)).toEqual(onStream0(sent));

    driver.drop = undefined;
    association.shutdown(driver.now);
    await driver.until(() => side.closed);
    expect([side.closed.error, await peer.exitCode]).toEqual([undefined, 0]);
    expect(side.stats.discards).toMatchObject({ malformed: 0, authentication: 0, checksum: 0 });
  });

  it('skips what we abandon, whether lost or never finished', async (context) => {
    const { driver, side, received } = await connect(context);
    driver.drop = (packet, outgoing) => outgoing && dataIn(packet).some(({ ppid }) => ppid === 1);
    side.send('lost', { ppid: 1, maxRetransmissions: 0 });
    await driver.until(() => side.stats.messagesAbandoned === 1);
    for (const unordered of [false, true]) {
      side.send(new ScriptedSource(piece(3000), 'abandon'), { unordered });
      side.send(pattern(2000), { unordered, ppid: 2 });
    }
    await received(2);
    expect(side.messages.map(({ ppid, bytes }) => [ppid, bytes.length])).toEqual([
      [2, 2000],
      [2, 2000],
    ]);
  });

  it('has us skip what it abandons', async (context) => {
    const { driver, side, received } = await connect(context);
    driver.drop = (packet, outgoing) =>
      !outgoing &&
      dataIn(packet).some(({ ppid, beginning }) => beginning && ppid === Command.unreliable);
    side.send(pattern(3000), { ppid: Command.unreliable });
    side.send('after');
    await received(1);
    expect([side.texts, side.stats.receiveWindow]).toEqual([['after'], 1 << 20]);
  });

  it.for(['us', 'it'])(
    'resets a stream both ways in a close begun by %s, and uses it again',
    async (first, context) => {
      const { driver, side, association } = await connect(context);
      for (let round = 1; round <= 3; round++) {
        const finished = (type) => side.eventsOf(type).length === round;
        side.send(pattern(20_000), { streamId: 5, ppid: first === 'it' ? Command.reset : 0 });
        if (first === 'it') await driver.until(() => finished('incoming-reset'));
        association.resetStream(5, driver.now);
        await driver.until(() => finished('incoming-reset') && finished('outgoing-reset'));
        expect(side.messages).toHaveLength(round);
      }
      expect(side.eventsOf('outgoing-reset').map(({ performed }) => performed)).toEqual([
        true,
        true,
        true,
      ]);
    },
  );

  it('resets its stream when we ask, and has us reset ours', async (context) => {
    const { driver, side, association, received } = await connect(context);
    const numbers = [];
    let answers = 0;
    driver.drop = (packet, outgoing) => {
      for (const chunk of decodePacket(packet).chunks) {
        if (outgoing && chunk.ppid === 9) numbers.push(chunk.messageNumber);
        if (
          !outgoing &&
          chunk.name === 'RE-CONFIG' &&
          chunk.parameters.some(({ result }) => result === 1)
        )
          answers++;
      }
      return false;
    };
    for (const _ of [1, 2]) side.send('before', { streamId: 3 });
    side.send('ask', { streamId: 3, ppid: Command.resetIncoming });
    await driver.until(() => answers > 0);
    side.send('after', { streamId: 3, ppid: 9 });
    await received(3);
    expect(numbers[0]).toBe(0);

    association.reconfigure({ kind: 'incoming-reset', streamIds: [3] });
    await driver.until(
      () => side.eventsOf('incoming-reset').length > 0 && side.eventsOf('reconfigured').length > 0,
    );
    side.send('last', { streamId: 3 });
    await received(4);
    expect(side.eventsOf('reconfigured')).toMatchObject([{ accepted: true }]);
  });

  it.for(['us', 'it'])('adds streams both ways when asked by %s', async (asker, context) => {
    const { driver, side, association, received } = await connect(context, {
      streams: 10,
      maxStreams: 12,
    });
    if (asker === 'it') side.send('ask', { ppid: Command.addStreams });
    else
      for (const kind of ['add-outgoing', 'add-incoming'])
        association.reconfigure({ kind, count: 2 });
    await driver.until(() => association.streamCount === 12);
    side.send('on the last stream', { streamId: 11 });
    await received(1);
    expect(side.messages).toMatchObject([{ streamId: 11 }]);
  });

  it('carries on after we deny its SSN/TSN reset', async (context) => {
    const { driver, side, received } = await connect(context);
    let result: number | undefined;
    driver.drop = (packet, outgoing) => {
      const chunk = decodePacket(packet).chunks.find(({ name }) => name === 'RE-CONFIG');
      if (outgoing && chunk) result = chunk.parameters[0].result;
      return false;
    };
    side.send('ask', { ppid: Command.resetAssociation });
    await driver.until(() => result !== undefined);
    side.send('still here');
    await received(1);
    expect([result, side.texts]).toEqual([ReConfigResult.denied, ['still here']]);
  });

  it('waits while our window is closed, then shuts down by itself', async (context) => {
    const { driver, peer, side, received } = await connect(context);
    side.paused = true;
    for (let count = 0; count < 6; count++) side.send(pattern(250_000));
    await driver.until(() => side.stats.discards.window > 1);
    side.resumeReading();
    await received(6);
    side.send('bye', { ppid: Command.shutdown });
    await driver.until(() => side.closed);
    expect(side.events.slice(-2)).toEqual([
      { type: 'peer-shutdown' },
      { type: 'closed', error: undefined },
    ]);
    expect(await peer.exitCode).toBe(0);
  });

  it('takes our ABORT', async (context) => {
    const { driver, peer, side, association, received } = await connect(context);
    side.send('hello');
    await received(1);
    association.abort(new SealaneError('ERR_TEST', 'enough'), driver.now);
    await driver.until(() => side.closed);
    expect(await peer.exitCode).toBe(1);
  });

  if (auth) {
    it('moves to key 1 with us', async (context) => {
      const { side, association, received } = await connect(context);
      side.send('old key');
      await received(1);
      association.addKey(1, KEY_1);
      association.setActiveKey(1);
      side.send('new key', { ppid: Command.switchKey });
      await received(2);
      expect(side.messages.map(({ keyId }) => keyId)).toEqual([0, 1]);
    });
  }
});
