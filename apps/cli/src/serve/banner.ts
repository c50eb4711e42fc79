import { backend } from '@sealane/runtime';
import { portProtocol } from '../transport.ts';
import type { Configuration, Values } from './configuration/configuration.ts';
import { joinCommand } from './demo.ts';
import type { Addresses } from './node.ts';

/** What a person needs to know once the gateway runs. */
export function banner({ values, demo }: Configuration, nodes: readonly Addresses[]): string {
  const [{ url, sctpPort }] = nodes;
  const ports = describePorts(values, nodes);
  const paragraphs = demo
    ? [
        'Open the chat in a browser:',
        `  ${url}`,
        'Join it from a terminal:',
        `  ${joinCommand(`127.0.0.1:${sctpPort}`, values.stateDir)}`,
        `${ports} Ctrl-C stops.`,
      ]
    : [[`The gateway is at ${url}`, ports, ...cautions(values)].join('\n')];
  return `${paragraphs.join('\n\n')}\n${backend().description}`;
}

function describePorts({ sctp }: Values, nodes: readonly Addresses[]): string {
  const list = (listener: 'webrtcPort' | 'sctpPort'): string =>
    `${nodes.length > 1 ? 'ports' : 'port'} ${nodes.map((node) => node[listener]).join(', ')}`;
  const webrtc = `WebRTC is on UDP ${list('webrtcPort')}`;
  if (!sctp.enabled) return `${webrtc}.`;
  const protocol = portProtocol(sctp.transport);
  return `${webrtc}, and DTLS over SCTP on ${protocol} ${list('sctpPort')}.`;
}

function cautions({ auth, sctp }: Values): string[] {
  if (auth.anonymous === true) return ['Whoever can reach that URL can join any room.'];
  if (!sctp.enabled || auth.anonymous || auth.certificates) return [];
  return ['DTLS over SCTP peers can use no room until auth.certificates gives them rights.'];
}
