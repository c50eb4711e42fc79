import { SealaneError } from '@sealane/wire';
import { describe, expect, it } from 'vitest';
import { KeyRing } from '../src/auth/key-ring.ts';
import { encodeAddress } from '../src/packet/address.ts';
import { encodeAsconf, encodeCorrelated } from '../src/packet/asconf.ts';
import { findParameter, ParameterType } from '../src/packet/parameter.ts';
import { authenticatorFor, negotiate } from '../src/procedures/negotiation.ts';
import { resolveSettings } from '../src/settings.ts';
import { forge, withChecksum } from './support/forge.ts';
import { A2, MultihomedPair } from './support/multihomed.ts';
import { A, AUTHENTICATED, optionsFor } from './support/pair.ts';

const connected = () => new MultihomedPair([], [], { both: AUTHENTICATED }).settle();

/** In A's name and from A2, one ASCONF that adds A2 and deletes A's first address. */
function renumber(pair: MultihomedPair) {
  const [init] = pair.sent('a', 'INIT');
  const settings = resolveSettings(optionsFor(1, { ...AUTHENTICATED, localAddresses: [] }));
  const identity = { ...init, random: findParameter(init.parameters, ParameterType.random) };
  const terms = negotiate(settings, identity, pair.sent('b', 'INIT ACK')[0]);
  const packet = forge(pair.b.association.localTag, [
    Buffer.from(`0f000028${'00'.repeat(36)}`, 'hex'),
    encodeAsconf(init.initialTsn, [
      encodeAddress(A.host),
      { type: ParameterType.addAddress, value: encodeCorrelated(1, [encodeAddress(A2)]) },
      { type: ParameterType.deleteAddress, value: encodeCorrelated(2, [encodeAddress(A.host)]) },
    ]),
  ]);
  authenticatorFor(settings, terms, new KeyRing()).sign(packet, 12, packet.length, 0);
  pair.down.add(A.host).add(A2);
  pair.injectAtB(withChecksum(packet), { ...A, host: A2 });
}

const sentTo = (pair: MultihomedPair, host: string) =>
  pair.log
    .filter(({ to }) => to === host)
    .map(({ names }) => names.findLast((name) => name !== 'PAD'));

describe('a peer whose only address is unconfirmed (RFC 5061 §5.3.2)', () => {
  it('gets its ASCONF-ACK, without which it may not answer our heartbeat (F1)', () => {
    const pair = connected();
    renumber(pair);
    expect(sentTo(pair, A2)).toEqual(['ASCONF-ACK', 'HEARTBEAT']);
  });

  it('gets no ABORT there (RFC 9260 §5.4)', () => {
    const pair = connected();
    renumber(pair);
    pair.b.association.abort(new SealaneError('ERR_TEST', 'enough'), pair.now);
    pair.network.runFor(100);
    expect([pair.b.closed.error.code, pair.sent('b', 'ABORT')]).toEqual(['ERR_TEST', []]);
  });

  it('is given up for silent, even after our SHUTDOWN has ended the heartbeats', () => {
    const pair = connected();
    pair.down.add(A.host);
    pair.b.association.shutdown(pair.now);
    pair.network.runFor(100);
    renumber(pair);
    pair.network.runFor(300_000);
    expect(pair.b.closed?.error.code).toBe('ERR_SCTP_TIMEOUT');
  });

  it('is verified after our SHUTDOWN, and the close is clean', () => {
    const pair = connected();
    pair.down.add(A.host);
    pair.b.association.shutdown(pair.now);
    pair.a.association.changeAddress('add', A2);
    pair.a.association.changeAddress('delete', A.host);
    pair.network.runFor(20_000);
    const clean = { type: 'closed', error: undefined };
    expect([pair.a.closed, pair.b.closed]).toEqual([clean, clean]);
  });
});
