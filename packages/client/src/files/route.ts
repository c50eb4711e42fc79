import type { FileStep } from '../envelope.ts';
import type { Connection } from '../transport/connection.ts';
import type { Member } from '../types.ts';

/** Ticks, of about a second, after which a silent sender or receiver is given up. */
export const PATIENCE = 30;

/** What a transfer needs of its room. */
export interface Route {
  readonly name: string;
  readonly members: readonly Member[];
  readonly self: Member | undefined;
  readonly connection: Connection | undefined;
}

/** Any step may be lost, since the next offer sets both sides right again. */
export function sendStep({ name, connection }: Route, step: FileStep, to?: Member): void {
  connection?.send({ type: 'file', room: name, to: to && [to.id], step });
}
