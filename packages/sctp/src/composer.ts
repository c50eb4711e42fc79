import type { Route } from '@sealane/wire';
import type { TsnCheck } from './auth/tsn-check.ts';
import type { ControlQueue } from './control-queue.ts';
import type { PacketWriter } from './packet-writer.ts';
import type { Paths } from './path/paths.ts';
import type { ReturnRoute } from './path/return-route.ts';
import type { AddressChanges } from './procedures/address-changes.ts';
import type { Reconfiguration } from './procedures/reconfiguration.ts';
import type { Shutdown } from './procedures/shutdown.ts';
import type { Receiver } from './receive/receiver.ts';
import type { Sender } from './send/sender.ts';

export interface ComposerParts {
  readonly paths: Paths;
  readonly returnRoute: ReturnRoute;
  readonly control: ControlQueue;
  readonly receiver: Receiver;
  readonly sender: Sender;
  readonly shutdown: Shutdown;
  readonly reconfiguration: Reconfiguration;
  readonly addressChanges: AddressChanges | undefined;
  readonly tsnCheck: TsnCheck;
}

/** Decides what goes in the next packet of an established association, and which way it leaves. */
export class Composer {
  /** Of the packet just written. */
  route: Route | undefined;
  readonly #parts: ComposerParts;
  readonly #packet: PacketWriter;
  readonly #baseSize: number;

  constructor(parts: ComposerParts, packet: PacketWriter, baseSize: number) {
    this.#parts = parts;
    this.#packet = packet;
    this.#baseSize = baseSize;
  }

  /** `awaitingDry`: the application waits for all that it has sent to be acknowledged. */
  write(buffer: Uint8Array, offset: number, now: number, awaitingDry: boolean): number {
    this.#packet.begin(buffer, offset, this.#baseSize);
    this.route = this.#fill(this.#packet, now, awaitingDry);
    return this.#packet.finish();
  }

  #fill(packet: PacketWriter, now: number, awaitingDry: boolean): Route | undefined {
    const { paths, control, receiver, sender, shutdown, reconfiguration } = this.#parts;
    const { acknowledger } = receiver;
    const { detour } = this.#parts.returnRoute;
    const path = paths.current;
    if (detour || path.confirmed) control.write(packet);
    if (detour) {
      acknowledger.write(packet, false);
      if (!packet.isEmpty) return detour;
    }
    if (path.confirmed) {
      if (!detour) acknowledger.write(packet, acknowledger.isDelaying && sender.dataWriter.hasData);
      this.#writeProcedures(packet, now);
      // Only data is worth the risk of a probed size.
      packet.resize(path.maxPacketSize);
      sender.dataWriter.write(
        packet,
        now,
        awaitingDry || shutdown.isDraining || reconfiguration.awaitsAck,
      );
      // Looking for data may have abandoned some, which gives the procedures more to say.
      if (packet.isEmpty) this.#writeProcedures(packet, now);
      if (!packet.isEmpty) return path.route;
    }
    return paths.writeProbe(packet, now)?.route ?? this.#parts.addressChanges?.write(packet, now);
  }

  #writeProcedures(packet: PacketWriter, now: number): void {
    const { paths, receiver, sender, shutdown, reconfiguration } = this.#parts;
    if (sender.isDry && (reconfiguration.isIdle || shutdown.state === 'received')) {
      shutdown.handleDrained();
    }
    paths.current.heartbeat.write(packet, now);
    sender.writeForwardTsn(packet, now);
    reconfiguration.write(packet, now);
    shutdown.write(packet, receiver.cumulativeTsn, now);
    if (shutdown.state === 'established') this.#parts.tsnCheck.write(packet);
  }
}
