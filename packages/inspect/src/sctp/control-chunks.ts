// The timeline's words for the chunks that change an association without ending it.
import type { DecodedChunk } from '@sealane/sctp';
import { ParameterType, ReConfigResult, readRequestedAddress } from '@sealane/sctp/codecs';
import { abridged, counted, nameIn, spaced } from '../words.ts';

type Named<Name extends string> = DecodedChunk & { readonly name: Name };

const ADDRESS_REQUESTS = new Map<number, string>([
  [ParameterType.addAddress, 'add'],
  [ParameterType.deleteAddress, 'delete'],
  [ParameterType.setPrimaryAddress, 'prefer'],
]);

export function describeReConfig({ parameters }: Named<'RE-CONFIG'>): string {
  const parts = parameters.map((parameter) => {
    if (parameter.kind === 'response') {
      return spaced(nameIn(ReConfigResult, parameter.result) ?? `result ${parameter.result}`);
    }
    if ('count' in parameter) return `add ${counted(parameter.count, 'stream')}`;
    if (!('streamIds' in parameter)) return 'reset all streams and TSNs';
    const direction = parameter.kind === 'outgoing-reset' ? 'outgoing' : 'incoming';
    return `reset ${direction} streams: ${abridged(parameter.streamIds) || 'all'}`;
  });
  return `RE-CONFIG: ${parts.join('; ')}`;
}

export function describeAsconf({ name, parameters }: Named<'ASCONF' | 'ASCONF-ACK'>): string {
  if (name === 'ASCONF-ACK') {
    const isRefusal = parameters.some(({ type }) => type === ParameterType.errorCauseIndication);
    return `ASCONF-ACK: ${isRefusal ? 'refused' : 'done'}`;
  }
  const requests = parameters.flatMap(({ type, value }) => {
    const verb = ADDRESS_REQUESTS.get(type);
    return verb ? `${verb} ${readRequestedAddress(value) ?? 'a malformed address'}` : [];
  });
  return `ASCONF: ${abridged(requests) || 'no request'}`;
}
