import { checksumOf } from '@sealane/sctp/codecs';
import { createWorkspace, type Workspace } from '../dtls/workspace.ts';
import { type Emit, type Moment, note, type PacketFinding } from '../findings.ts';
import type { KeyLog } from '../key-log.ts';
import { grouped } from '../words.ts';
import { Association } from './association.ts';
import type { Place, SctpPacket } from './packet.ts';
import type { Side } from './side.ts';

const MAX_ASSOCIATIONS = 10_000;
/** So many that have ended stay, for their last stray packets. */
const MAX_LINGERING = 256;
const MAX_KEYS_EACH = 64;

interface Sender {
  readonly association: Association;
  readonly side: Side;
}

interface Entry {
  readonly keys: Set<string>;
  /** The sides whose verification tag is known. */
  readonly tagged: Set<Side>;
}

/**
 * Finds each packet's association: by its ports and verification tag, which are the same on every
 * path, and by its addresses where the tag is still unknown.
 */
export class AssociationTable {
  readonly #emit: Emit;
  readonly #nextId: () => number;
  readonly #workspace: Workspace;
  readonly #entries = new Map<Association, Entry>();
  readonly #senders = new Map<string, Sender>();
  readonly #lingering = new Set<Association>();
  #hasOverflowed = false;

  constructor(keyLog: KeyLog, nextId: () => number, emit: Emit) {
    this.#emit = emit;
    this.#nextId = nextId;
    this.#workspace = createWorkspace(keyLog);
  }

  knows(sourcePort: number, destinationPort: number, tag: number): boolean {
    return this.#senders.has(tagKey(sourcePort, destinationPort, tag));
  }

  read(packet: SctpPacket, moment: Moment): PacketFinding {
    const sender = this.#find(packet) ?? this.#open(packet);
    const { association, side } = sender;
    const finding = association.read(packet, side, moment);
    this.#learn(packet, sender);
    if (association.lifeCycle.isOver) this.#lingering.add(association);
    return finding;
  }

  /** Concludes associations until the table is within its bounds. */
  prune(): void {
    if (this.#lingering.size > MAX_LINGERING) this.#conclude(idlest(this.#lingering));
    if (this.#entries.size <= MAX_ASSOCIATIONS) return;
    if (!this.#hasOverflowed) {
      const text =
        `more than ${grouped(MAX_ASSOCIATIONS)} associations are open at once: the idlest are ` +
        'concluded early, and count as new ones if they go on';
      this.#emit({ notice: note('too-many-associations', text) });
    }
    this.#hasOverflowed = true;
    this.#conclude(idlest(this.#entries.keys()));
  }

  concludeAll(): void {
    this.#conclude([...this.#entries.keys()]);
  }

  #find(packet: SctpPacket): Sender | undefined {
    const [chunk] = packet.chunks;
    const byPath = this.#senders.get(pathKey(packet));
    if (chunk?.name === 'INIT') {
      const repeated = this.#senders.get(pathKey(packet, true) + tagSuffix(chunk.initiateTag));
      if (repeated && !repeated.association.lifeCycle.isOver) return opposite(repeated);
      const elsewhere = this.#withOwnTag(packet, chunk.initiateTag);
      if (elsewhere?.association.lifeCycle.isOpening) return elsewhere;
      // RFC 9260 §5.2.1: both sides may open at once, as they do in WebRTC.
      const isCrossing = byPath?.association.lifeCycle.isOpening && byPath.side.role === 'server';
      return isCrossing ? byPath : undefined;
    }
    if (isReflected(packet)) return this.#withOwnTag(packet, packet.tag) ?? byPath;

    const known =
      this.#senders.get(pathKey(packet) + tagSuffix(packet.tag)) ??
      this.#senders.get(tagKey(packet.sourcePort, packet.destinationPort, packet.tag));
    if (known || !byPath) return known;
    const isTagged = this.#entries.get(byPath.association)?.tagged.has(byPath.side);
    return !isTagged || isDoubtful(packet) ? byPath : undefined;
  }

  /** The sender that has chosen this tag for the packets that it receives. */
  #withOwnTag({ sourcePort, destinationPort }: SctpPacket, tag: number): Sender | undefined {
    const peer = this.#senders.get(tagKey(destinationPort, sourcePort, tag));
    return peer && opposite(peer);
  }

  #open(packet: SctpPacket): Sender {
    const association = new Association(this.#nextId(), packet, this.#workspace, this.#emit);
    const sender = { association, side: association.first };
    this.#entries.set(association, { keys: new Set(), tagged: new Set() });
    this.#index(pathKey(packet), sender);
    this.#index(pathKey(packet, true), opposite(sender));
    return sender;
  }

  #learn(packet: SctpPacket, sender: Sender): void {
    const [chunk] = packet.chunks;
    if (chunk?.name === 'INIT' || chunk?.name === 'INIT ACK') {
      this.#indexTag(opposite(sender), pathKey(packet, true), chunk.initiateTag);
    }
    const isTagged = this.#entries.get(sender.association)?.tagged.has(sender.side);
    if (!isTagged && packet.tag !== 0 && !isReflected(packet) && !isDoubtful(packet)) {
      this.#indexTag(sender, pathKey(packet), packet.tag);
    }
  }

  /** With its path too, since two hosts may choose the same tag. */
  #indexTag(sender: Sender, path: string, tag: number): void {
    const { association, side } = sender;
    this.#entries.get(association)?.tagged.add(side);
    this.#index(tagKey(side.port, side.peer.port, tag), sender);
    this.#index(path + tagSuffix(tag), sender);
  }

  #index(key: string, sender: Sender): void {
    const keys = this.#entries.get(sender.association)?.keys;
    if (!keys || keys.size === MAX_KEYS_EACH) return;
    keys.add(key);
    this.#senders.set(key, sender);
  }

  #conclude(associations: Association[]): void {
    for (const association of associations.sort((left, right) => left.id - right.id)) {
      for (const key of this.#entries.get(association)?.keys ?? []) {
        if (this.#senders.get(key)?.association === association) this.#senders.delete(key);
      }
      this.#entries.delete(association);
      this.#lingering.delete(association);
      this.#emit({ association: association.conclude() });
    }
  }
}

/** The quarter that has been quiet for longest. */
function idlest(associations: Iterable<Association>): Association[] {
  const sorted = [...associations].sort((left, right) => left.lastFrame - right.lastFrame);
  return sorted.slice(0, sorted.length >> 2);
}

function opposite({ association, side }: Sender): Sender {
  return { association, side: side.peer };
}

/** RFC 9260 §8.4: the answer to a stray packet bears that packet's tag. */
function isReflected({ chunks }: SctpPacket): boolean {
  return chunks.some((chunk) => 'reflected' in chunk && chunk.reflected);
}

/** Its tag may be what was damaged. */
function isDoubtful({ hasCorrectCrc, isSnapped, bytes }: SctpPacket): boolean {
  return !hasCorrectCrc && !isSnapped && checksumOf(bytes) !== 0;
}

function tagKey(sourcePort: number, destinationPort: number, tag: number): string {
  return `${sourcePort} ${destinationPort}${tagSuffix(tag)}`;
}

function tagSuffix(tag: number): string {
  return ` #${tag}`;
}

function pathKey(packet: SctpPacket, isReversed = false): string {
  const end = ({ host, udpPort }: Place, port: number): string => `${host} ${udpPort} ${port}`;
  const source = end(packet.source, packet.sourcePort);
  const destination = end(packet.destination, packet.destinationPort);
  return isReversed ? `${destination} ${source}` : `${source} ${destination}`;
}
