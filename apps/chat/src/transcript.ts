import { create } from './dom.ts';

const MAX_ENTRIES = 500;
/** Within this many pixels of the end, the reader is taken to be following along. */
const FOLLOW_DISTANCE = 80;
const NAMED_MESSAGE = /^([^:\n]{1,32}): (.*)$/s;

const clock = new Intl.DateTimeFormat(undefined, { timeStyle: 'short' });

/** The list of messages. A room carries plain text; "name: text" is only a habit of its members. */
export class Transcript {
  readonly #list: HTMLElement;
  #following = true;

  constructor(list: HTMLElement) {
    this.#list = list;
    list.addEventListener('scroll', () => {
      this.#following = list.scrollHeight - list.scrollTop - list.clientHeight < FOLLOW_DISTANCE;
    });
    // A phone's keyboard shrinks the list, which would hide the newest messages.
    new ResizeObserver(() => this.#follow()).observe(list);
  }

  addMessage(data: string | ArrayBuffer, from: 'self' | 'other'): void {
    const text = typeof data === 'string' ? data : `[${data.byteLength} bytes]`;
    const [, name, body = text] = NAMED_MESSAGE.exec(text) ?? [];
    const bubble = create('p', 'bubble');
    if (name) {
      const author = create('bdi', 'author', name);
      author.style.setProperty('--hue', String(hueOf(name)));
      bubble.append(author, ': ');
    }
    bubble.append(create('bdi', 'text', body));
    const entry = create('div', `message ${from}`, bubble, create('time', '', clock.format()));
    this.#add(entry, from === 'self');
  }

  addNotice(text: string): void {
    this.#add(create('p', 'notice', text), true);
  }

  clear(): void {
    this.#list.replaceChildren();
  }

  #add(entry: HTMLElement, reveal: boolean): void {
    this.#list.append(entry);
    if (this.#list.childElementCount > MAX_ENTRIES) this.#list.firstElementChild?.remove();
    this.#following ||= reveal;
    this.#follow();
  }

  #follow(): void {
    if (this.#following) this.#list.scrollTop = this.#list.scrollHeight;
  }
}

function hueOf(name: string): number {
  let hue = 0;
  for (const character of name) hue = (hue * 47 + character.charCodeAt(0)) % 360;
  return hue;
}
