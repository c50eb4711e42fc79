import { createCipheriv } from 'node:crypto';

const MTU = 1500;
const IP_AND_UDP_HEADERS = 28;
const DRAWS = 65_536;

/**
 * One direction of a path: random loss, a queue that drops at its tail, a bottleneck, and delay.
 * Times are milliseconds. Each run loses the same packets, counted from its first.
 */
export class Wire {
  #delay;
  #loss;
  #bytesPerMillisecond;
  #queueTime;
  #send;
  #draws;
  #count = 0;
  #busyUntil = 0;
  #underWay = [];

  constructor({ roundTrip, loss, megabits, queueTime }, seed, send) {
    this.#delay = roundTrip / 2;
    this.#loss = loss;
    this.#bytesPerMillisecond = megabits * 125;
    this.#queueTime = queueTime;
    this.#send = send;
    const cipher = createCipheriv('aes-128-ctr', Buffer.alloc(16, seed), Buffer.alloc(16));
    this.#draws = cipher.update(Buffer.alloc(2 * DRAWS));
  }

  accept(packet, now) {
    const size = packet.length + IP_AND_UDP_HEADERS;
    const draw = this.#draws.readUInt16BE(2 * (this.#count++ % DRAWS)) / 2 ** 16;
    if (size > MTU || draw < this.#loss || this.#busyUntil - now > this.#queueTime) return;
    this.#busyUntil = Math.max(this.#busyUntil, now) + size / this.#bytesPerMillisecond;
    this.#underWay.push({ packet, arrival: this.#busyUntil + this.#delay });
  }

  deliver(now) {
    const underWay = this.#underWay;
    let count = 0;
    while (count < underWay.length && underWay[count].arrival <= now) {
      this.#send(underWay[count++].packet);
    }
    underWay.splice(0, count);
  }
}
