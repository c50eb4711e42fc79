import { byId, create } from './dom.ts';

/** Most messages are acknowledged sooner, and would only flicker. */
const DELAY = 250;

/** Shows a message below the transcript while it has no place in the room's order. */
export function showUntilSent(text: string, sent: Promise<unknown>): void {
  const entry = create('li', '', 'Waiting to send: ', create('bdi', 'text', text));
  const timer = setTimeout(() => byId('unsent', HTMLElement).append(entry), DELAY);
  const remove = (): void => {
    clearTimeout(timer);
    entry.remove();
  };
  sent.then(remove, remove);
}
