import { type FileReceipt, type IncomingFile, type Room, SealaneError } from '@sealane/client';
import { FileCard } from './views/file-card.ts';

/** How long others have to accept a file. */
const OFFER_TIME = 60_000;
/** A browser may begin to read a download some time after the click. */
const DOWNLOAD_TIME = 60_000;

const FAILURES: Record<string, string> = {
  ERR_FILE_NOT_RECEIVED: 'Nobody took it',
  ERR_FILE_CANCELLED: 'No longer on offer',
  ERR_FILE_INTERRUPTED: 'Interrupted',
};

const nameList = new Intl.ListFormat('en');

/** Offers the file, and returns the card that follows it. */
export function sendFile(room: Room, file: File): HTMLElement {
  const card = new FileCard(file.name, file.size);
  const stop = new AbortController();
  const cancel = (): void => stop.abort();
  let isDelivered = false;

  function onProgress(bytes: number): void {
    isDelivered = bytes === file.size;
    if (isDelivered) card.show('Delivered, and still on offer', { Withdraw: cancel });
    else card.showProgress('Sending', bytes, cancel);
  }

  card.show('Waiting for someone to accept', { Cancel: cancel });
  room.sendFile(file, { signal: stop.signal, wait: OFFER_TIME, onProgress }).then(
    (receipt) => card.show(describeReceipt(receipt)),
    (error) => card.show(isDelivered ? 'Delivered' : describeFailure(error)),
  );
  return card.element;
}

/** Returns the card of an offer. Nothing is fetched until the reader accepts. */
export function receiveFile(file: IncomingFile): HTMLElement {
  const card = new FileCard(file.name, file.size);
  const stop = new AbortController();
  const onProgress = (bytes: number): void =>
    card.showProgress('Receiving', bytes, () => stop.abort());

  function accept(): void {
    onProgress(0);
    file.blob({ signal: stop.signal, onProgress }).then(
      (blob) => card.show('Received', { Save: () => save(blob, file.name) }),
      (error) => card.show(describeFailure(error)),
    );
  }

  function decline(): void {
    file.decline();
    card.show('Declined');
  }

  card.show('Offered', { Accept: accept, Decline: decline });
  return card.element;
}

/**
 * A blob's URL has this page's origin, so HTML or SVG opened from it would run as this page.
 * The sender's type is therefore dropped, and the URL is never a link that could be followed.
 */
function save(blob: Blob, name: string): void {
  const link = document.createElement('a');
  link.href = URL.createObjectURL(new Blob([blob], { type: 'application/octet-stream' }));
  link.download = name;
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), DOWNLOAD_TIME);
}

function describeReceipt({ received }: FileReceipt): string {
  return `Delivered to ${nameList.format(received.map(({ name }) => name))}`;
}

function describeFailure(error: Error): string {
  if (error.name === 'AbortError') return 'Cancelled';
  return (error instanceof SealaneError && FAILURES[error.code]) || `Failed: ${error.message}`;
}
