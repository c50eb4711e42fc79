import { type Channel, type Peer, SealaneError } from '@sealane/runtime';
import type { FastifyBaseLogger } from 'fastify';
import type { ChannelHandler } from '../types.ts';
import type { LabelRouter } from './router.ts';

const MAX_LOGGED_LABEL = 200;

/** Gives each channel that the peer opens to its handler. Never rejects. */
export async function servePeer(
  peer: Peer,
  router: LabelRouter<ChannelHandler>,
  log: FastifyBaseLogger,
): Promise<void> {
  try {
    await Promise.all([serveChannels(peer, router, log), refuseBareMessages(peer)]);
    log.debug({ peer: describePeer(peer) }, 'peer left');
  } catch (err) {
    const { code, message } = err as SealaneError;
    const fields = { peer: describePeer(peer), code, reason: message };
    // Peers vanish all day, but a failure to connect often means a firewall or a wrong address.
    if (!peer.security && code !== 'ERR_ABORTED') log.warn(fields, 'peer failed to connect');
    else log.info(fields, 'peer lost');
  }
}

/** For logs. It leaves out the id, since whoever knows that can close the peer. */
export function describePeer({ transport, identity, remote }: Peer): object {
  return { transport, name: identity.name, remote };
}

async function serveChannels(
  peer: Peer,
  router: LabelRouter<ChannelHandler>,
  log: FastifyBaseLogger,
): Promise<void> {
  for await (const channel of peer.channels()) {
    const label = channel.label.slice(0, MAX_LOGGED_LABEL);
    void serveChannel(channel, router, log.child({ peer: describePeer(peer), label }));
  }
}

async function serveChannel(
  channel: Channel,
  router: LabelRouter<ChannelHandler>,
  log: FastifyBaseLogger,
): Promise<void> {
  const { peer } = channel;
  const match = router.find(channel.label);
  try {
    if (!match) log.info('no route takes the label');
    await match?.handler(channel, { params: match.params, identity: peer.identity, peer, log });
  } catch (err) {
    if (wasCutOff(channel, err)) log.debug({ err }, 'the channel closed under its handler');
    else log.error({ err }, 'the channel handler failed');
  }
  await channel.close();
}

/** Peers come and go, and that is no fault of the handler. */
function wasCutOff({ state, peer }: Channel, error: unknown): boolean {
  const closing = state === 'closing' || state === 'closed' || peer.state !== 'connected';
  return closing && error instanceof SealaneError;
}

/** No handler can read them, so they would be acknowledged and then lost. */
async function refuseBareMessages(peer: Peer): Promise<void> {
  if (peer.transport !== 'dtls-sctp') return;
  const { done } = await peer.messageStreams().next();
  if (!done) peer.abort('this gateway takes channels, not bare messages');
}
