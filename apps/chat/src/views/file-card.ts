import { byId, create, setText } from './dom.ts';

const UNITS = ['B', 'kB', 'MB', 'GB', 'TB'];

/** These could make "gpj.exe" read as "exe.jpg". */
const DIRECTION_MARKS = /\p{Bidi_Control}/gu;

/** A file in the transcript: its name, how far it has come, and what can be done about it. */
export class FileCard {
  readonly element: HTMLElement;
  readonly #name: string;
  readonly #status = create('span', 'file-status');
  readonly #bar = document.createElement('progress');
  readonly #actions = create('div', 'actions');

  constructor(name: string, size: number) {
    this.#name = name.replace(DIRECTION_MARKS, '') || 'Unnamed file';
    this.#bar.max = size;
    this.#bar.hidden = true;
    this.#bar.setAttribute('aria-label', this.#name);
    this.element = create(
      'div',
      'file',
      create('bdi', 'file-name', this.#name),
      create('p', 'file-facts', `${formatSize(size)} · `, this.#status),
      this.#bar,
      this.#actions,
    );
  }

  /** `actions` are the buttons, by their labels. */
  show(status: string, actions: Record<string, () => void> = {}): void {
    const hadFocus = this.#actions.contains(document.activeElement);
    const buttons = Object.entries(actions).map(([label, action]) => this.#button(label, action));
    setText(this.#status, status);
    this.#bar.hidden = true;
    this.#actions.replaceChildren(...buttons);
    // Someone at the keyboard keeps their place when the button under them goes.
    if (hadFocus) (buttons[0] ?? byId('message', HTMLInputElement)).focus();
  }

  showProgress(status: string, bytes: number, cancel: () => void): void {
    if (this.#bar.hidden) this.show(status, { Cancel: cancel });
    this.#bar.hidden = false;
    this.#bar.value = bytes;
  }

  #button(label: string, action: () => void): HTMLElement {
    const button = create('button', 'quiet', label);
    button.setAttribute('aria-label', `${label} ${this.#name}`);
    button.addEventListener('click', action);
    return button;
  }
}

function formatSize(bytes: number): string {
  const power = Math.min(Math.floor(Math.log10(bytes || 1) / 3), UNITS.length - 1);
  return `${(bytes / 1000 ** power).toFixed(power === 0 ? 0 : 1)} ${UNITS[power]}`;
}
