import { expect, test, vi } from 'vitest';
import { Protection13 } from '../../../dtls/src/record/protection13.ts';
import { connectScripted } from '../support/scripted-peer.ts';

test('a byte of plaintext does not keep its 16 KiB of padding alive', () => {
  const { network, server, peer } = connectScripted('1.3');
  const parts = [];
  server.onEvent = (event) => event.type === 'data' && parts.push(event.bytes);
  // With a type of zero, the second byte is read as the type, and the rest as padding.
  const { seal } = Protection13.prototype;
  const spy = vi.spyOn(Protection13.prototype, 'seal').mockImplementation(function (
    _type,
    ...rest
  ) {
    return seal.call(this, 0, ...rest);
  });
  const record = peer.seal(Buffer.concat([Uint8Array.of(7, 23)], 16_000));
  spy.mockRestore();
  peer.send(record);
  network.runFor(1000);
  expect(parts.map((bytes) => [...bytes])).toEqual([[7]]);
  expect(parts[0].buffer.byteLength).toBeLessThan(2100);
});
