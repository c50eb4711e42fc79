import { randomInt } from 'node:crypto';
import { SealaneError } from '@sealane/wire';
import type { DtlsSctpOptions } from '../api/options.ts';
import {
  DYNAMIC_PORTS,
  IP_AND_UDP_HEADERS,
  IP_HEADER,
  type SocketProvider,
} from '../net/socket.ts';
import { DTLS_SCTP_RULES } from '../option-rules.ts';
import { platform } from '../platform.ts';

/** What lies under SCTP: UDP (RFC 6951), or IP itself. */
export interface Carrier {
  readonly name: 'udp' | 'raw';
  readonly lowerLayer: 'udp' | 'ip';
  readonly sockets: SocketProvider;
  /** What it adds to each packet. */
  readonly headerLength: number;
  /** The SCTP port of a listener whose socket has this port. */
  listenerPort(socketPort: number): number;
  /** The SCTP port of a client whose socket has this port. */
  clientPort(socketPort: number): number;
  /** What to check when no answer comes. */
  readonly adviceOnSilence: string;
}

export function carrierOf({
  transport = DTLS_SCTP_RULES.transport.default,
  sctpPort,
}: Pick<DtlsSctpOptions, 'transport' | 'sctpPort'>): Carrier {
  if (transport !== 'raw') return udpCarrier(sctpPort ?? DTLS_SCTP_RULES.sctpPort.default);
  if (sctpPort === undefined) return rawCarrier();
  const message = 'sctpPort is for SCTP inside UDP: on raw IP, give the SCTP port as port';
  throw new SealaneError('ERR_INVALID_ARGUMENT', message);
}

function udpCarrier(sctpPort: number): Carrier {
  return {
    name: 'udp',
    lowerLayer: 'udp',
    sockets: platform.sockets,
    headerLength: IP_AND_UDP_HEADERS,
    listenerPort: () => sctpPort,
    clientPort: () => randomInt(...DYNAMIC_PORTS),
    adviceOnSilence: `check that the server is running with SCTP port ${sctpPort}, and that no firewall drops UDP`,
  };
}

function rawCarrier(): Carrier {
  return {
    name: 'raw',
    lowerLayer: 'ip',
    sockets: platform.rawSockets(),
    headerLength: IP_HEADER,
    listenerPort: (socketPort) => socketPort,
    clientPort: (socketPort) => socketPort,
    adviceOnSilence:
      'check that the server is running on raw IP with that SCTP port, and that no firewall or NAT drops IP protocol 132',
  };
}
