export interface Told {
  /** `sender number`, where each sender counts up. */
  readonly data: string;
  readonly position: string;
}

/** What one member was told. */
export interface Account {
  readonly name: string;
  /** The message after which it joined. None for a member that asked for the whole history. */
  readonly after: Told | undefined;
  readonly events: (Told | 'gap')[];
}

export const epochOf = ({ position }: Told) => position.split(':')[0];
const sequenceOf = ({ position }: Told) => Number(position.split(':')[1]);
const senderOf = ({ data }: Told) => data.split(' ')[0];
const numberOf = ({ data }: Told) => Number(data.split(' ')[1]);

/**
 * Holds one room to its promise, and gives each breach in words: every member gets every message
 * once and in one order, or a gap in its place. A new epoch begins with a gap, and forgets keys.
 * Messages are known by their data, since the servers of a cluster can disagree on positions.
 */
export function breaches(acknowledged: Told[], accounts: Account[]): string[] {
  const found = new Set<string>();
  const successors = new Map<string, string>();
  for (const { name, after, events } of accounts) {
    let last = after;
    let afterGap = false;
    /** Each sender's last number in this epoch. */
    let numbers = new Map<string, number>();
    /** The senders of which it must have every later message. */
    let followed = new Set(after ? [] : acknowledged.map(senderOf));
    for (const event of events) {
      if (event === 'gap') {
        afterGap = true;
        followed = new Set();
        continue;
      }
      const [epoch, sender, number] = [epochOf(event), senderOf(event), numberOf(event)];
      const place = `${event.data} at ${event.position}, after ${last?.data} at ${last?.position}`;
      if (last && epochOf(last) !== epoch) {
        if (!afterGap) found.add(`${name} had no gap before ${place}`);
        numbers = new Map();
      } else if (last && sequenceOf(event) <= sequenceOf(last)) {
        found.add(`${name} went back to ${place}`);
      }

      const before = numbers.get(sender) ?? -1;
      if (number <= before) found.add(`${name} got again or late ${place}`);
      const isSkipped = (sent: Told) =>
        numberOf(sent) > before &&
        numberOf(sent) < number &&
        senderOf(sent) === sender &&
        epochOf(sent) === epoch;
      if (followed.has(sender) && number > before + 1 && acknowledged.some(isSkipped)) {
        found.add(`${name} missed messages before ${place}`);
      }
      if (!afterGap) {
        const link = `${epoch} ${last?.data}`;
        const other = successors.get(link) ?? event.data;
        if (other !== event.data) found.add(`${name} got ${place}, where another got ${other}`);
        successors.set(link, other);
      }
      numbers.set(sender, number);
      followed.add(sender);
      last = event;
      afterGap = false;
    }
  }
  return [...found];
}

/** Where the member was told of a gap. */
export function gapsOf({ name, after, events }: Account): string[] {
  const places = events.map((event) => (event === 'gap' ? event : event.position));
  return places.flatMap((place, at) =>
    place === 'gap'
      ? [`${name} from ${places[at - 1] ?? after?.position} to ${places[at + 1]}`]
      : [],
  );
}
