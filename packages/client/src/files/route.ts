import { type FileStep, PIECE_SIZE } from '@sealane/envelope';
import { SealaneError } from '../errors.ts';
import type { Connection } from '../transport/connection.ts';
import type { Member } from '../types.ts';

/** Ticks, of about a second, after which a silent sender or receiver is given up. */
export const PATIENCE = 30;

/** What may be on its way to a receiver or unread. It bounds memory there and in the gateways. */
export const WINDOW = 16 * PIECE_SIZE;

/** What a transfer needs of its room. */
export interface Route {
  readonly name: string;
  readonly members: readonly Member[];
  readonly self: Member | undefined;
  readonly connection: Connection | undefined;
}

export function interrupted(): SealaneError {
  return new SealaneError('ERR_FILE_INTERRUPTED', 'the other side was silent for too long');
}

/** Any step may be lost, since the next offer sets both sides right again. */
export function sendStep({ name, connection }: Route, step: FileStep, to?: Member): void {
  connection?.send({ type: 'file', room: name, to: to && [to.id], step });
}
