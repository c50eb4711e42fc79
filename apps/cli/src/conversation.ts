import type { Peer } from '@sealane/runtime';
import { messageOf } from '@sealane/runtime/support';
import { aborted } from './signals.ts';

interface Conversation {
  /** Sends standard input to its end. */
  send(): Promise<void>;
  /** Writes out what arrives, until no more will. */
  receive(): Promise<void>;
  /** Any of them ends it at once, and its reason is thrown. */
  stops: readonly AbortSignal[];
}

/**
 * Runs both directions at once, and shuts down at the end of input. Resolves only if all of the
 * input was delivered and all that arrived was written.
 */
export async function converse(peer: Peer, { send, receive, stops }: Conversation): Promise<void> {
  for (const stop of stops) void aborted(stop).then(() => peer.abort(messageOf(stop.reason)));

  let inputEnded = false;
  let inputFailure: unknown;
  send().then(
    () => {
      inputEnded = true;
      void peer.close();
    },
    (error) => {
      // When the other side is closing, that is the cause, and what it sent is still to be read.
      if (peer.state !== 'connected') return;
      inputFailure = error;
      peer.abort('the sender failed');
    },
  );

  try {
    await receive();
    const endedFirst = inputEnded;
    const { delivered, error } = await peer.close();
    if (error) throw error;
    if (!endedFirst) throw new Error('the other side closed before the end of the input');
    if (!delivered) throw new Error('the other side did not acknowledge all that was sent');
  } catch (error) {
    peer.abort(messageOf(error));
    throw stops.find((stop) => stop.aborted)?.reason ?? inputFailure ?? error;
  } finally {
    process.stdin.destroy();
  }
}
