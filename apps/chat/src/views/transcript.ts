import { create, createName } from './dom.ts';

const MAX_ENTRIES = 500;
/** A room takes messages of megabytes, which would freeze the page at every visit. */
const MAX_TEXT_LENGTH = 10_000;
/** Within this many pixels of the end, the reader is taken to be following along. */
const FOLLOW_DISTANCE = 80;

const clock = new Intl.DateTimeFormat(undefined, { timeStyle: 'short' });

type From = 'self' | 'other';

/** The list of messages, files and notices. */
export class Transcript {
  readonly #list: HTMLElement;
  #isFollowing = true;
  #scrollTop = 0;
  #frame = 0;

  constructor(list: HTMLElement) {
    this.#list = list;
    list.addEventListener('scroll', () => this.#handleScroll());
    // A phone's keyboard shrinks the list, and a file's card grows: neither may hide the newest.
    new ResizeObserver(() => this.#follow()).observe(list);
    new MutationObserver(() => this.#follow()).observe(list, { childList: true, subtree: true });
  }

  /** Until `endHistory`, a screen reader is not made to read out what comes. */
  clear(): void {
    this.#list.setAttribute('aria-live', 'off');
    this.#list.replaceChildren();
    this.#isFollowing = true;
  }

  endHistory(room: string): void {
    this.#list.setAttribute('aria-live', 'polite');
    this.#add(create('p', 'notice', 'You joined ', create('bdi', '', room)));
  }

  /** The history does not say when a message was sent, so one that is replayed shows no time. */
  addMessage(author: string, from: From, text: string, isReplayed: boolean): void {
    const body = create('p', 'text', text.slice(0, MAX_TEXT_LENGTH));
    body.dir = 'auto';
    const excess = text.length - MAX_TEXT_LENGTH;
    if (excess > 0) body.append(create('span', 'excess', ` … and ${excess} more characters`));
    this.#addBubble(author, from, body, isReplayed ? '' : clock.format());
  }

  addFile(author: string, from: From, card: HTMLElement): void {
    this.#addBubble(author, from, card, clock.format());
  }

  addWarning(text: string): void {
    this.#add(create('p', 'notice warning', text));
  }

  #addBubble(author: string, from: From, content: HTMLElement, time: string): void {
    const byline = create('p', 'byline', createName(author), ' ', create('time', '', time));
    this.#isFollowing ||= from === 'self';
    this.#add(create('div', `message ${from}`, byline, content));
  }

  #add(entry: HTMLElement): void {
    this.#list.append(entry);
    if (this.#list.childElementCount > MAX_ENTRIES) this.#list.firstElementChild?.remove();
  }

  /** Only scrolling up ends the following, since the end also moves away when messages come. */
  #handleScroll(): void {
    const { scrollHeight, scrollTop, clientHeight } = this.#list;
    if (scrollHeight - scrollTop - clientHeight < FOLLOW_DISTANCE) this.#isFollowing = true;
    else if (scrollTop < this.#scrollTop) this.#isFollowing = false;
    this.#scrollTop = scrollTop;
  }

  /** Once a frame, so that a long history is not laid out again for each message. */
  #follow(): void {
    cancelAnimationFrame(this.#frame);
    this.#frame = requestAnimationFrame(() => {
      if (this.#isFollowing) this.#list.scrollTop = this.#list.scrollHeight;
    });
  }
}
