// What a visitor does on its channels.
import { readMessage, readNext, writeMessage } from './messages.js';

/** Of these, every fourth joins the room. */
export const VISITS_PER_ROOM = 12;

/** Counts up, and lets one caller wait for a count. */
class Progress {
  count = 0;
  #wake = () => {};
  #reading;

  /** `read` calls its argument at each step, and returns when there can be no more. */
  constructor(read, onError) {
    this.#reading = read(() => {
      this.count++;
      this.#wake();
    });
    this.#reading.catch(onError);
  }

  async reach(count) {
    while (this.count < count) {
      const step = new Promise((resolve) => {
        this.#wake = resolve;
      });
      const ended = await Promise.race([step, this.#reading.then(() => true)]);
      if (ended && this.count < count) throw new Error(`only ${this.count} of ${count} came back`);
    }
  }
}

/** Numbered messages to the server's handler, which answers each. */
export class Exchange {
  sent = 0;
  #visit;
  #channel;
  #answers;

  constructor(peer, visit, closer, onError) {
    this.#visit = visit;
    this.#channel = peer.openChannel(`numbered/${visit}/${closer}`);
    this.#answers = new Progress(async (step) => {
      let number = 0;
      for await (const data of this.#channel) {
        readNext(data, visit, number++);
        step();
      }
    }, onError);
  }

  get answered() {
    return this.#answers.count;
  }

  /** Mostly small, some over a record, and a few over the point of partial delivery. */
  send() {
    const draw = Math.random();
    const size = Math.floor(Math.random() * (draw < 0.95 ? 1000 : draw < 0.995 ? 20_000 : 150_000));
    return this.#channel.send(writeMessage(this.#visit, this.sent++, size));
  }

  allAnswered() {
    return this.#answers.reach(this.sent);
  }

  close() {
    return this.#channel.close();
  }
}

/** Two memberships of one room, so that what one says must come back through the other. */
export class RoomTalk {
  #said = 0;
  #visit;
  #mouth;
  #echoes;

  static async join(peer, visit, room, ledger, onError) {
    const ear = peer.openChannel(room);
    await ear.opened;
    return new RoomTalk(ear, peer.openChannel(room), visit, ledger, onError);
  }

  constructor(ear, mouth, visit, ledger, onError) {
    this.#visit = visit;
    this.#mouth = mouth;
    const hear = async (channel, onOwn) => {
      const due = new Map([[visit, 0]]);
      for await (const data of channel) {
        // Another member may have spoken before we came, but from then on there is no hole.
        const { visit: speaker, number } = readMessage(data);
        readNext(data, speaker, due.get(speaker) ?? number);
        due.set(speaker, number + 1);
        ledger.count('heard in rooms');
        if (speaker === visit) onOwn();
      }
    };
    this.#echoes = new Progress((step) => hear(ear, step), onError);
    hear(mouth, () => onError(new Error('a member heard itself'))).catch(onError);
  }

  say() {
    return this.#mouth.send(writeMessage(this.#visit, this.#said++, 200));
  }

  allHeard() {
    return this.#echoes.reach(this.#said);
  }
}
