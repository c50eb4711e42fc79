import type { ConnectionState, Link } from './connection.ts';
import { byId } from './dom.ts';

const STATE_NAMES = {
  connecting: 'Connecting…',
  connected: 'Connected',
  disconnected: 'Disconnected',
};

export function showState(state: ConnectionState): void {
  document.body.dataset.state = state.name;
  byId('state', HTMLElement).textContent = STATE_NAMES[state.name];
  byId('send', HTMLButtonElement).disabled = state.name !== 'connected';
  byId('outage', HTMLElement).hidden = state.name !== 'disconnected';
  byId('reason', HTMLElement).textContent = state.name === 'disconnected' ? state.reason : '';
  if (state.name !== 'connected') showLink(undefined);
}

export function showLink(link: Link | undefined): void {
  const values = {
    version: link && `DTLS ${link.version}`,
    cipher: link?.cipherSuite,
    'key-exchange': link?.group,
    'round-trip': link && `${link.roundTripTime.toFixed(1)} ms`,
  };
  for (const [id, value = '–'] of Object.entries(values)) {
    const cell = byId(id, HTMLElement);
    // Writing the same text again would drop the reader's selection.
    if (cell.textContent !== value) cell.textContent = value;
  }
}
