import { randomInt } from 'node:crypto';
import { readFile } from 'node:fs/promises';
import { type Addon, RawSocket, UdpSocket } from '@sealane/native';
import { SealaneError } from '@sealane/wire';
import { systemCodeOf } from '../errors.ts';
import { DYNAMIC_PORTS, type SocketProvider } from './socket.ts';
import { createSocketProvider } from './socket-provider.ts';

const FREE_PORT_ATTEMPTS = 100;
const USE_UDP = 'or use the UDP transport';

/** Sockets for SCTP directly on IP. */
export function rawSockets(addon: Addon): SocketProvider {
  async function bind(host: string, port: number): Promise<RawSocket> {
    if (await kernelHasSctp()) throw kernelSctpError();
    for (let attempt = 1; ; attempt++) {
      try {
        return RawSocket.open(addon, host, port || randomInt(...DYNAMIC_PORTS));
      } catch (cause) {
        const code = systemCodeOf(cause);
        if (code === 'EPERM' || code === 'EACCES') throw notPermittedError(cause);
        if (code !== 'EADDRINUSE' || port !== 0 || attempt === FREE_PORT_ATTEMPTS) throw cause;
      }
    }
  }

  return createSocketProvider({
    protocol: 'SCTP',
    answersOnWildcard: true,
    forbidsFragments: true,
    bind,
    async connect(host, port) {
      // Connecting a UDP socket sends nothing, and shows which address the system would send from.
      const probe = new UdpSocket(addon, { mode: 'connected', host, port, offload: false });
      await probe.close();
      return bind(probe.host, 0);
    },
  });
}

/** Opening an SCTP socket to find out would make the kernel load its module. */
async function kernelHasSctp(): Promise<boolean> {
  const protocols = await readFile('/proc/net/protocols', 'latin1').catch(() => '');
  return /^SCTP/m.test(protocols);
}

function kernelSctpError(): SealaneError {
  const message = `the kernel's own SCTP is loaded, and would abort every association on raw IP: stop the programs that use it, run "modprobe -r sctp" and put "install sctp /bin/false" in /etc/modprobe.d/sctp.conf, ${USE_UDP}`;
  return new SealaneError('ERR_RAW_KERNEL_SCTP', message);
}

function notPermittedError(cause: unknown): SealaneError {
  const message = `SCTP on raw IP needs CAP_NET_RAW: run as root, grant it (systemd: AmbientCapabilities=CAP_NET_RAW; Docker: --cap-add NET_RAW), ${USE_UDP}`;
  return new SealaneError('ERR_RAW_NOT_PERMITTED', message, { cause });
}

/** `reason` completes "…, but". */
export function needsAddonError(reason: string): SealaneError {
  const message = `SCTP on raw IP needs the native addon, but ${reason}, ${USE_UDP}`;
  return new SealaneError('ERR_RAW_NEEDS_ADDON', message);
}
