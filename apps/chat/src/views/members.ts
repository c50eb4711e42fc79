import type { Member } from '@sealane/client';
import { byId, create, createName, setText } from './dom.ts';

const TRANSPORT_NAMES: Record<string, string> = {
  webrtc: 'WebRTC',
  websocket: 'WebSocket',
  'dtls-sctp': 'DTLS/SCTP',
  rfc6083: 'RFC 6083',
  http: 'HTTP',
};

export function showMembers(members: readonly Member[], self: Member | undefined): void {
  const rows = members
    .toSorted((one, other) => one.name.localeCompare(other.name))
    .map(({ id, name, transport }) =>
      create(
        'li',
        '',
        createName(name),
        id === self?.id ? create('span', 'you', ' (you)') : '',
        ' ',
        create('span', 'transport', TRANSPORT_NAMES[transport] ?? transport),
      ),
    );
  byId('members', HTMLElement).replaceChildren(...rows);
  setText(byId('member-count', HTMLElement), members.length > 0 ? String(members.length) : '');
}

export function showTypists(names: readonly string[]): void {
  const phrases = ['', `${names[0]} is typing`, `${names[0]} and ${names[1]} are typing`];
  setText(byId('typing', HTMLElement), phrases[names.length] ?? 'Several people are typing');
}
