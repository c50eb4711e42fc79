import { byId } from './views/dom.ts';
import { Transcript } from './views/transcript.ts';
import { Visit } from './visit.ts';

const DEFAULT_ROOM = 'lobby';

const nameInput = byId('name', HTMLInputElement);
const roomInput = byId('room', HTMLInputElement);
const messageInput = byId('message', HTMLInputElement);
const fileInput = byId('file', HTMLInputElement);
const transcript = new Transcript(byId('messages', HTMLElement));

// Each tab keeps its own name, so that two of them can talk to each other.
let visit = begin(
  sessionStorage.getItem('name') ?? `guest-${Math.floor(Math.random() * 900) + 100}`,
  roomNamed(new URLSearchParams(location.search).get('room') ?? ''),
);

function roomNamed(text: string): string {
  return text.trim().slice(0, roomInput.maxLength) || DEFAULT_ROOM;
}

function begin(name: string, room: string): Visit {
  nameInput.value = name;
  roomInput.value = room;
  sessionStorage.setItem('name', name);
  document.title = `${room} · Sealane`;
  history.replaceState(null, '', room === DEFAULT_ROOM ? '.' : `?${new URLSearchParams({ room })}`);
  transcript.clear();
  messageInput.focus();
  return new Visit(name, room, transcript);
}

function rejoin(name = visit.name, room = visit.roomName): void {
  visit.end();
  visit = begin(name, room);
}

function applySettings(): void {
  nameInput.value = nameInput.value.trim() || visit.name;
  roomInput.value = roomNamed(roomInput.value);
  const isSame = nameInput.value === visit.name && roomInput.value === visit.roomName;
  if (!isSame || visit.hasEnded) rejoin(nameInput.value, roomInput.value);
}

function sendMessage(): void {
  const text = messageInput.value;
  if (text.trim() === '') return;
  messageInput.value = '';
  visit.say(text).catch((error: Error) => {
    // The text goes back to where it was written, unless something newer is there.
    const isRestored = messageInput.value === '';
    if (isRestored) messageInput.value = text;
    transcript.addWarning(`Not sent: ${error.message}.${isRestored ? '' : ` You wrote: ${text}`}`);
  });
}

function onSubmit(id: string, action: () => void): void {
  byId(id, HTMLFormElement).addEventListener('submit', (event) => {
    event.preventDefault();
    action();
    messageInput.focus();
  });
}

onSubmit('composer', sendMessage);
onSubmit('settings', applySettings);
messageInput.addEventListener('input', () => visit.setTyping(messageInput.value !== ''));
byId('attach', HTMLButtonElement).addEventListener('click', () => fileInput.click());
fileInput.addEventListener('change', () => {
  for (const file of fileInput.files ?? []) visit.share(file);
  fileInput.value = '';
});
byId('retry', HTMLButtonElement).addEventListener('click', () => rejoin());
addEventListener('pagehide', () => visit.end());
addEventListener('pageshow', ({ persisted }) => persisted && rejoin());

byId('link', HTMLDetailsElement).open = matchMedia('(min-width: 48rem)').matches;
