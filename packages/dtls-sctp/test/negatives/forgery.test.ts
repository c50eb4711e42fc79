import { describe, expect, test } from 'vitest';
import { Chunk } from '../support/wiretap.ts';
import { chunk, filler, MODES, OnPath, otherRole, ROLES, type Role } from './on-path.ts';

const [RETIRED_KEY, LIVE_KEY, UNKNOWN_KEY] = [1, 2, 3];
const UNHARMED = {
  victim: ['to the victim'],
  peer: ['to the peer'],
  errors: [undefined, undefined],
};

/** The TSNs of a message that each side has sent and lost. */
type Lost = { own: number; peers: number };

const FORGERIES: Record<string, (lost: Lost) => Buffer> = {
  ABORT: () => chunk(Chunk.abort, 0),
  SHUTDOWN: ({ own }) => chunk(Chunk.shutdown, 0, own),
  SACK: ({ own }) => chunk(Chunk.sack, 0, own, 2 ** 20, 0),
  'I-FORWARD-TSN': ({ peers }) => chunk(194, 0, peers),
  'I-DATA': ({ peers }) => chunk(Chunk.iData, 7, peers, 1 << 16, 0, 46, 0x66616b65),
};

const SIGNINGS: Record<string, (path: OnPath, forged: Buffer) => Buffer> = {
  'no AUTH chunk': (_, forged) => forged,
  'a good AUTH chunk behind it': (path, forged) =>
    Buffer.concat([forged, path.sign(Buffer.alloc(0), LIVE_KEY)]),
  'key 0': (path, forged) => path.sign(forged, 0),
  'a retired key': (path, forged) => path.sign(forged, RETIRED_KEY),
  'an unknown key': (path, forged) => path.sign(forged, UNKNOWN_KEY, Buffer.alloc(0)),
  'a guess at the live key': (path, forged) => path.sign(forged, LIVE_KEY, Buffer.alloc(0)),
  'the live key and SHA-1': (path, forged) => path.sign(forged, LIVE_KEY, undefined, 'sha1'),
};

/** After a rekey, loses a message each way, injects the forgeries, and closes. */
function attack(mode, role: Role, forgeries: ((lost: Lost) => Buffer)[], sign) {
  const path = new OnPath(mode).connect();
  const { network, finishRekeys, [role]: victim, [otherRole(role)]: peer } = path.pair;
  victim.rekey();
  finishRekeys(1);
  network.runFor(1000);
  const [own, peers] = [
    path.intercept(() => victim.send('to the peer', { unordered: true })),
    path.intercept(() => peer.send('to the victim', { unordered: true })),
  ].map(([{ data }]) => data[0].tsn);

  const countDiscards = () => victim.session.stats().sctp.discards.authentication;
  const before = countDiscards();
  for (const forge of forgeries) path.inject(role, sign(path, forge({ own, peers })));
  network.runFor(5000);
  const discarded = countDiscards() - before;
  victim.shutdown();
  network.runFor(5000);
  const outcome = { victim: victim.texts, peer: peer.texts, errors: [victim.error, peer.error] };
  return { outcome, discarded, closed: victim.closed && peer.closed };
}

describe.for(MODES)('in the mode of %s', (mode) => {
  describe.for(ROLES)('a %s', (role) => {
    test.for(Object.keys(SIGNINGS))('discards every forgery with %s', (signing) => {
      const forgeries = Object.values(FORGERIES);
      expect(attack(mode, role, forgeries, SIGNINGS[signing])).toEqual({
        outcome: UNHARMED,
        discarded: forgeries.length,
        closed: true,
      });
    });
  });

  test.for(Object.keys(FORGERIES))(
    'as a control, the live key makes a forged %s do harm',
    (name) => {
      const sign = (path: OnPath, forged: Buffer) => path.sign(forged, LIVE_KEY);
      const { outcome, discarded } = attack(mode, 'server', [FORGERIES[name]], sign);
      expect(discarded).toBe(0);
      expect(outcome).not.toEqual(UNHARMED);
    },
  );

  // These are signed with the live key, to stand for what a peer with fewer checks has believed.
  test.for([
    ['a gap', 'client', (tsn: number) => chunk(Chunk.sack, 0, tsn, 2 ** 20, 0)],
    ['a stream that is held up', 'server', filler],
  ] as const)('a lost message that leaves %s is an error at the close', ([, target, forge]) => {
    const path = new OnPath(mode).connect();
    const { network, client, server, runUntil } = path.pair;
    client.send('first');
    network.runFor(1000);
    const [{ data }] = path.intercept(() => client.send('lost'));
    path.inject(target, path.sign(forge(data[0].tsn), 1));
    network.runFor(1000);
    if (target === 'server') client.send('behind it');
    client.shutdown();
    runUntil((side) => side.closed);
    expect(server.texts).toEqual(['first']);
    expect(server.error?.message).toContain('has never arrived');
  });
});
