import type { Client, Room } from '@sealane/client';

/** Marks are unreliable, so a typist repeats its own, and one that is not repeated fades. */
const REPEAT_INTERVAL = 1000;
const LIFETIME = 4000;

/** Who is typing. The marks have a room of their own, as stock channels would print them. */
export class Typing {
  readonly #room: Room;
  readonly #onChange: (names: string[]) => void;
  readonly #fadeTimers = new Map<string, number>();
  #markedAt: number | undefined;

  constructor(client: Client, roomName: string, onChange: (names: string[]) => void) {
    this.#onChange = onChange;
    this.#room = client.join(`sealane/typing/${roomName}`);
    this.#room.on('message', ({ sender, data }) => {
      if (data === true) this.#note(sender.name);
      else this.forget(sender.name);
    });
    this.#room.on('leave', ({ name }) => this.forget(name));
    this.#room.on('close', () => {
      for (const name of this.#fadeTimers.keys()) this.forget(name);
    });
  }

  set(isTyping: boolean): void {
    const now = performance.now();
    const last = this.#markedAt;
    const isNews = last === undefined ? isTyping : !isTyping || now - last >= REPEAT_INTERVAL;
    if (!isNews) return;
    this.#markedAt = isTyping ? now : undefined;
    // It is refused only once the room has closed, and then nobody waits for it.
    this.#room.send(isTyping, { reliable: false }).catch(() => {});
  }

  forget(name: string): void {
    clearTimeout(this.#fadeTimers.get(name));
    if (this.#fadeTimers.delete(name)) this.#onChange([...this.#fadeTimers.keys()]);
  }

  #note(name: string): void {
    clearTimeout(this.#fadeTimers.get(name));
    const timer = setTimeout(() => this.forget(name), LIFETIME);
    this.#fadeTimers.set(name, timer);
    this.#onChange([...this.#fadeTimers.keys()]);
  }
}
