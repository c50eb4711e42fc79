import { ok } from 'node:assert';
import {
  Association,
  createSnapInit,
  decodePacket,
  SctpEndpoint,
  type SctpEvent,
  type SctpOptions,
} from '@sealane/sctp';
import { EndpointHost, type Host, machineHost } from '@sealane/simulator';
import { writeUint16, writeUint32 } from '@sealane/wire';
import { ChunkType } from '../../../packages/sctp/src/packet/chunk.ts';
import { COMMON_HEADER_LENGTH } from '../../../packages/sctp/src/packet/header.ts';
import { Application } from '../../support/application.ts';
import { clearCrypto } from '../../support/clear-crypto.ts';
import { ADDRESSES, Link, PORT, routeOf, SIDES, type Side } from '../../support/link.ts';
import { attempt, type Choices } from '../../support/script.ts';
import { withChecksum } from '../../support/sctp-packets.ts';
import { Forger } from './forger.ts';
import { checkRoundTrip } from './round-trip.ts';

const LARGEST_PROBE = 1500;

/** Two ends that are both under test: endpoints on UDP, or bare associations as under DTLS. */
export class SctpPair {
  readonly link: Link;
  readonly applications = SIDES.map(() => new Application<Association>());
  readonly forgers: Forger[];
  readonly options: SctpOptions[];
  readonly #endpoints: { endpoint: SctpEndpoint; host: EndpointHost<SctpEvent, Association> }[] =
    [];

  constructor(setup: Choices) {
    const shared = readOptions(setup);
    this.options = SIDES.map((side) => ({
      ...shared,
      crypto: clearCrypto(side),
      localAddresses: shared.localAddresses && ADDRESSES[side].slice(0, 2),
    }));
    this.forgers = SIDES.map(() => new Forger(shared.initialTsn ?? 0));
    this.link = new Link(SIDES.map((side) => this.#createHost(side)));
    this.link.repair = (to, packet) => this.#repair(to, packet);
    this.link.onPacket = (from, packet) => {
      ok(
        packet.length <= (shared.maxProbedPacketSize ?? shared.maxPacketSize),
        'a packet is too large',
      );
      this.forgers[from].watch(decodePacket(packet));
    };
  }

  connect(side: Side): void {
    const [application, { now }] = [this.applications[side], this.link];
    if (this.#endpoints.length === 0) application.transport?.connect(now);
    else {
      const { endpoint, host } = this.#endpoints[side];
      const association = attempt(() => endpoint.connect(routeOf(side), PORT, now));
      if (!association) return;
      host.sessions.add(association);
      application.use(association);
    }
    this.link.poll();
  }

  /** The second side is given `peerInit`, or else the first side's own. */
  connectWithSnap(peerInit: Uint8Array): void {
    if (this.#endpoints.length > 0 || this.options[0].authentication) return;
    const inits = this.options.map(createSnapInit);
    const [first, second] = this.applications.map(({ transport }) => transport);
    const { now } = this.link;
    first?.connectWith(inits[0], inits[1], now);
    attempt(() => second?.connectWith(inits[1], peerInit.length > 0 ? peerInit : inits[0], now));
    this.link.poll();
  }

  #createHost(side: Side): Host {
    const [options, application] = [this.options[side], this.applications[side]];
    if (options.lowerLayer === 'dtls') {
      const association = new Association(options, { port: PORT });
      application.transport = association;
      const host = machineHost(association, (event) => application.handleEvent(event, association));
      return { ...host, handlePacket: (packet, now) => association.handlePacket(packet, now) };
    }
    const endpoint = new SctpEndpoint({ ...options, listen: true, maxAssociations: 3 });
    const host = new EndpointHost<SctpEvent, Association>(endpoint, (event, association) => {
      application.handleEvent(event, association);
      if (event.type === 'closed') association.stats();
    });
    this.#endpoints.push({ endpoint, host });
    return host;
  }

  /** Ports or a tag that are zero become those that the receiver expects. */
  #repair(to: Side, packet: Uint8Array): Uint8Array {
    if (packet.length > COMMON_HEADER_LENGTH) {
      const isZero = (at: number): boolean =>
        packet.subarray(at, at + 4).every((byte) => byte === 0);
      if (isZero(0)) for (const at of [0, 2]) writeUint16(packet, at, PORT);
      if (isZero(4) && packet[COMMON_HEADER_LENGTH] !== ChunkType.init) {
        writeUint32(packet, 4, this.applications[to].transport?.localTag ?? 1);
      }
    }
    checkRoundTrip(packet);
    return withChecksum(packet);
  }
}

function readOptions(setup: Choices): Omit<SctpOptions, 'crypto'> {
  const lowerLayer = setup.pick(['udp', 'dtls', 'ip']);
  return {
    lowerLayer,
    localPort: PORT,
    interleaving: setup.flag(),
    authentication: setup.pick([
      undefined,
      { chunkTypes: 'all', hmacs: ['sha256'] },
      { chunkTypes: 'all', hmacs: ['sha256'], distrustEmptyKey: true },
      { chunkTypes: [ChunkType.data, ChunkType.iData], hmacs: ['sha1'] },
    ]),
    localAddresses: setup.flag() && lowerLayer !== 'dtls' ? [] : undefined,
    initialTsn: setup.pick([1, 0xffff_fffc, 0x7fff_fffc]),
    ...setup.pick([{}, { streams: 4, maxStreams: 12 }]),
    ...setup.pick([
      { receiveWindow: 65_536 },
      { receiveWindow: 4096 },
      { receiveWindow: 16_384, windowGrowth: { limit: 131_072, budget: { available: 131_072 } } },
    ]),
    partialDeliveryPoint: setup.pick([undefined, 0, 1000]),
    scheduler: setup.pick(['weighted-fair', 'round-robin', 'priority']),
    congestionControl: setup.pick(['cubic', 'reno']),
    allowRestart: !setup.flag(),
    maxPacketSize: setup.pick([1200, 1024]),
    maxProbedPacketSize: setup.flag() ? LARGEST_PROBE : undefined,
  };
}
