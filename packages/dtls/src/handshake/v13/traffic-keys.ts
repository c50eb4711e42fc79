import { FIRST_APPLICATION_EPOCH, type Protection13 } from '../../record/protection13.ts';
import { type HandshakeHost, peerOf } from '../machine.ts';
import type { ConnectionIds } from '../negotiation.ts';
import type { KeySchedule13, TrafficSecrets } from './key-schedule.ts';

/** Holds the secret of the epoch to come, so that those in use cannot be derived again. */
interface Direction {
  nextSecret: Uint8Array;
  nextEpoch: number;
  readonly connectionId: Uint8Array;
}

/** The application epochs of both directions (RFC 9846 §7.2, RFC 9147 §6.1). */
export class TrafficKeys {
  readonly connectionIds: ConnectionIds;
  readonly #host: HandshakeHost;
  readonly #schedule: KeySchedule13;
  readonly #read: Direction;
  readonly #write: Direction;

  constructor(
    host: HandshakeHost,
    schedule: KeySchedule13,
    secrets: TrafficSecrets,
    connectionIds: ConnectionIds,
  ) {
    const { role } = host.settings;
    const nextEpoch = FIRST_APPLICATION_EPOCH;
    this.connectionIds = connectionIds;
    this.#host = host;
    this.#schedule = schedule;
    this.#read = { nextSecret: secrets[peerOf(role)], nextEpoch, connectionId: connectionIds.own };
    this.#write = { nextSecret: secrets[role], nextEpoch, connectionId: connectionIds.peer };
  }

  get readEpoch(): number {
    return this.#read.nextEpoch - 1;
  }

  advanceRead(): void {
    this.#host.installReadKeys(this.#advance(this.#read));
  }

  advanceWrite(): void {
    this.#host.installWriteKeys(this.#advance(this.#write));
  }

  destroy(): void {
    this.#read.nextSecret.fill(0);
    this.#write.nextSecret.fill(0);
  }

  #advance(direction: Direction): Protection13 {
    const { nextSecret: secret, nextEpoch: epoch, connectionId } = direction;
    const protection = this.#schedule.protection(secret, epoch, connectionId);
    direction.nextSecret = this.#schedule.nextTrafficSecret(secret);
    direction.nextEpoch++;
    secret.fill(0);
    return protection;
  }
}
