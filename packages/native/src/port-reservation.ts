// The kernel keeps no table of ports for raw sockets, so Sealane's processes keep one among
// themselves, as the names of abstract Unix sockets. Other versions read these: never change them.
import { existsSync, readFileSync } from 'node:fs';
import type { Addon, Handle } from './addon.ts';

const UNIX_SOCKETS = '/proc/net/unix';

/** As with `bind`, a wildcard clashes with every address of its family. Throws `EADDRINUSE`. */
export function reservePort(addon: Addon, host: string, port: number): Handle {
  const [family, wildcard] = host.includes(':') ? ['ipv6', '::'] : ['ipv4', '0.0.0.0'];
  const prefix = `sealane/sctp/${family}/${port}/`;
  // Taking the name before looking means that of two rivals at least one sees the other.
  const reservation = addon.holdName(prefix + host);
  try {
    const others = hostsUnder(prefix).filter((other) => other !== host);
    if (host === wildcard ? others.length === 0 : !others.includes(wildcard)) return reservation;
    throw Object.assign(new Error('bind EADDRINUSE'), { code: 'EADDRINUSE' });
  } catch (error) {
    addon.destroy(reservation);
    throw error;
  }
}

function hostsUnder(prefix: string): string[] {
  if (!existsSync(UNIX_SOCKETS)) return [];
  const [, ...rests] = readFileSync(UNIX_SOCKETS, 'latin1').split(` @${prefix}`);
  return rests.map((rest) => rest.slice(0, rest.indexOf('\n')));
}
