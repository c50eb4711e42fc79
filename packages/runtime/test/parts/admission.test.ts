import { expect, test } from 'vitest';

import { Admission } from '../../src/peer/admission.ts';

test('the addresses of one IPv6 /64 count as one, and IPv4 addresses each by itself', () => {
  const admission = new Admission<string>({ maxPeersPerAddress: 1 });
  const place = (host: string) => () => admission.place(host, host);
  for (const host of ['2001:db8::1', '2001:db8:0:1::1', 'fe80::1%eth0', '192.0.2.1', '192.0.2.2']) {
    expect(place(host)).not.toThrow();
  }
  expect(place('2001:db8::ffff:0:0:2')).toThrow('2001:db8::/64 has as many');
  admission.remove('2001:db8::ffff:0:0:2');
  expect(place('2001:db8::3')).toThrow();
  admission.remove('2001:db8::1');
  expect(place('2001:db8::3')).not.toThrow();
});
