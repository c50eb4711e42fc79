import type { Channel, Peer, SealaneError } from '@sealane/runtime';
import { EXEMPT } from '@sealane/runtime/support';
import { BARE_PROTOCOL } from '../../channels/bare-channel.ts';

/** The label of the channel that the gateway opens to say why it refused something. */
export const REFUSALS_LABEL = 'sealane/refusals';

/** It takes no place under `maxChannels`, so a peer that has reached that limit is told too. */
const OPTIONS = { ordered: true, [EXEMPT]: true };

/** A peer that lets this much wait is not reading them. */
const MAX_BUFFERED_AMOUNT = 64 * 1024;

const refusalChannels = new WeakMap<Peer, Channel>();

/** A data channel closes without a reason, and nothing may be mixed into its messages. */
export function tellRefusal(
  { peer, label, protocol }: Pick<Channel, 'peer' | 'label' | 'protocol'>,
  { code, message }: SealaneError,
): void {
  if (peer.state !== 'connected' || protocol === BARE_PROTOCOL) return;
  try {
    const channel = refusalChannels.get(peer) ?? peer.openChannel(REFUSALS_LABEL, OPTIONS);
    refusalChannels.set(peer, channel);
    if (channel.bufferedAmount > MAX_BUFFERED_AMOUNT) return;
    channel.send(JSON.stringify({ label, code, message })).catch(() => {});
  } catch {
    // The peer has no stream left for it. The log still has the reason.
  }
}
