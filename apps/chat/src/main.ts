import { Connection, PING_LABEL } from './connection.ts';
import { byId } from './dom.ts';
import { showLink, showState } from './status.ts';
import { Transcript } from './transcript.ts';

const DEFAULT_ROOM = 'lobby';

const nameInput = byId('name', HTMLInputElement);
const roomInput = byId('room', HTMLInputElement);
const messageInput = byId('message', HTMLInputElement);
const transcript = new Transcript(byId('messages', HTMLElement));

let room: string | undefined;
let connection: Connection | undefined;

function join(name: string): void {
  connection?.close();
  if (name !== room) transcript.clear();
  room = name;
  roomInput.value = name;
  document.title = `${name} · Sealane`;
  history.replaceState(null, '', name === DEFAULT_ROOM ? '.' : `?${new URLSearchParams({ room })}`);

  connection = new Connection(name, {
    onState(state) {
      showState(state);
      if (state.name === 'connected') transcript.addNotice(`You joined ${name}`);
    },
    onMessage: (data) => transcript.addMessage(data, 'other'),
    onLink: showLink,
  });
}

function rejoin(): void {
  join(room ?? DEFAULT_ROOM);
  messageInput.focus();
}

function roomNamed(text: string | null): string {
  const name = text?.trim();
  return name && name !== PING_LABEL ? name : DEFAULT_ROOM;
}

function sendMessage(): void {
  if (messageInput.value.trim() === '') return;
  const name = nameInput.value.trim();
  const text = name ? `${name}: ${messageInput.value}` : messageInput.value;
  try {
    connection?.send(text);
    transcript.addMessage(text, 'self');
    messageInput.value = '';
  } catch (error) {
    transcript.addNotice((error as Error).message);
  }
}

function onSubmit(id: string, action: () => void): void {
  byId(id, HTMLFormElement).addEventListener('submit', (event) => {
    event.preventDefault();
    action();
    messageInput.focus();
  });
}

onSubmit('composer', sendMessage);
onSubmit('settings', () => {
  const name = roomNamed(roomInput.value);
  roomInput.value = name;
  if (name !== room || document.body.dataset.state === 'disconnected') join(name);
});
byId('reconnect', HTMLButtonElement).addEventListener('click', rejoin);
addEventListener('pagehide', () => connection?.close());
addEventListener('pageshow', ({ persisted }) => persisted && rejoin());

// Each tab keeps its own name, so that two of them can talk to each other.
nameInput.value =
  sessionStorage.getItem('name') ?? `guest-${Math.floor(Math.random() * 900) + 100}`;
addEventListener('pagehide', () => sessionStorage.setItem('name', nameInput.value));

byId('link', HTMLDetailsElement).open = matchMedia('(min-width: 48rem)').matches;
join(roomNamed(new URLSearchParams(location.search).get('room')));
messageInput.focus();
