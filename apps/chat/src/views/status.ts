import type { Client, ClientState, SealaneError } from '@sealane/client';
import type { Security } from '../demo.ts';
import { byId, setText } from './dom.ts';

const STATE_NAMES = {
  connecting: 'Connecting…',
  connected: 'Connected',
  reconnecting: 'Reconnecting…',
  closed: 'Disconnected',
};

const UNKNOWN = '–';

export function showStatus(
  state: ClientState,
  transport: Client['transport'],
  error: SealaneError | undefined,
): void {
  const isFallback = transport === 'websocket';
  document.body.dataset.state = isFallback ? 'fallback' : state;
  setText(byId('state', HTMLElement), STATE_NAMES[state]);
  setText(byId('reason', HTMLElement), isFallback ? explainFallback() : explain(state, error));
  byId('retry', HTMLButtonElement).hidden = state !== 'closed';
  showLink(isFallback ? 'WebSocket' : UNKNOWN, UNKNOWN, UNKNOWN);
}

export function showSecurity({ version, cipherSuite, group }: Security): void {
  showLink(`DTLS ${version}`, cipherSuite, group);
}

function showLink(protocol: string, cipher: string, keyExchange: string): void {
  setText(byId('protocol', HTMLElement), protocol);
  setText(byId('cipher', HTMLElement), cipher);
  setText(byId('key-exchange', HTMLElement), keyExchange);
}

function explain(state: ClientState, error: SealaneError | undefined): string {
  if (!error) return '';
  if (state === 'closed') return `The gateway refused: ${error.message}.`;
  const trouble =
    state === 'connecting' ? `No connection yet (${error.code})` : 'The connection was lost';
  return `${trouble}. Trying again; what you send will wait for up to a minute.`;
}

function explainFallback(): string {
  const protection = location.protocol === 'https:' ? '' : ' without TLS';
  return `Using a WebSocket${protection}, as WebRTC failed. UDP may be blocked.`;
}
