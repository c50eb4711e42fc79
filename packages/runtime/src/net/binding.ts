import { type Route, SealaneError } from '@sealane/wire';
import { messageOf, systemCodeOf } from '../errors.ts';
import type { PacketBatch } from './packet-batch.ts';
import type { DatagramReceiver } from './socket.ts';

/** One socket of the system, bound to one address or wildcard. */
export interface Binding {
  readonly host: string;
  readonly port: number;
  receiver: DatagramReceiver | undefined;
  routeTo(host: string, port: number): Route;
  /** Sends the packets whose routes are its own. */
  send(batch: PacketBatch): void;
  close(): Promise<void>;
}

/** What differs between back ends. Failures are system errors, or SealaneErrors that pass. */
export interface Binder {
  /** Whose ports these are. */
  readonly protocol: 'UDP' | 'SCTP';
  /** Whether a server's wildcard binding answers from the address that was asked. */
  readonly answersOnWildcard: boolean;
  readonly forbidsFragments: boolean;
  bind(host: string, port: number, role: 'server' | 'client'): Promise<Binding>;
  connect(host: string, port: number): Promise<Binding>;
}

export function bindError(
  { protocol }: Binder,
  cause: unknown,
  host: string | undefined,
  port: number,
): SealaneError {
  if (cause instanceof SealaneError) return cause;
  const where = `${protocol} port ${port}${host === undefined ? '' : ` on ${host}`}`;
  if (systemCodeOf(cause) === 'EADDRINUSE') {
    const message = `${where} is in use: stop what holds it, or choose another port`;
    return new SealaneError('ERR_ADDRESS_IN_USE', message, { cause });
  }
  const reasons: Record<string, string> = {
    EACCES: 'permission denied; choose a port above 1023',
    EADDRNOTAVAIL: 'that is not an address of this machine',
  };
  const reason = reasons[systemCodeOf(cause) ?? ''] ?? messageOf(cause);
  return new SealaneError('ERR_BIND', `cannot bind ${where}: ${reason}`, { cause });
}
