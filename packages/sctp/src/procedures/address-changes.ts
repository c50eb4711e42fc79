import type { Route } from '@sealane/wire';
import { readAsconf } from '../packet/asconf.ts';
import { ChunkType } from '../packet/chunk.ts';
import type { PacketWriter } from '../packet-writer.ts';
import type { ReturnRoute } from '../path/return-route.ts';
import { AddressAnswers } from './address-answers.ts';
import { type AddressParts, AddressRequests } from './address-requests.ts';
import type { Terms } from './negotiation.ts';
import type { Shutdown } from './shutdown.ts';

/** Address reconfiguration (RFC 5061), in both directions. It ends with SHUTDOWN ACK (§5.1.1 C4). */
export class AddressChanges {
  readonly requests: AddressRequests;
  readonly #answers: AddressAnswers;
  readonly #returnRoute: ReturnRoute;
  readonly #shutdown: Shutdown;

  constructor(terms: Terms, parts: AddressParts, returnRoute: ReturnRoute, shutdown: Shutdown) {
    this.requests = new AddressRequests(parts, terms.local.initialTsn);
    this.#answers = new AddressAnswers(parts, terms.peer.initialTsn);
    this.#returnRoute = returnRoute;
    this.#shutdown = shutdown;
  }

  /** An ASCONF or ASCONF-ACK that has been authenticated. */
  handleChunk(packet: Uint8Array, offset: number, source: Route, now: number): void {
    if (packet[offset] === ChunkType.asconfAck) {
      this.requests.handleAck(readAsconf(packet, offset), now);
    } else if (!this.#shutdown.isAcknowledged) {
      const answer = this.#answers.handle(packet, offset, source, now);
      if (answer) this.#returnRoute.answer(answer, source);
    }
  }

  write(packet: PacketWriter, now: number): Route | undefined {
    return this.#shutdown.isAcknowledged ? undefined : this.requests.write(packet, now);
  }
}
