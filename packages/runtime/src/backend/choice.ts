import { type LoadResult, loadAddon } from '@sealane/native';
import type { Backend } from '../api/backend.ts';
import { needsAddonError, rawSockets } from '../net/raw-sockets.ts';
import type { SocketProvider } from '../net/socket.ts';
import { fallbackParts, nativeParts, type Parts } from './parts.ts';

export interface Platform extends Backend, Parts {
  /** Throws where there is no addon. */
  rawSockets(): SocketProvider;
}

export function chooseBackend(
  environment: NodeJS.ProcessEnv,
  load: () => LoadResult = loadAddon,
): Platform {
  if (environment.SEALANE_NATIVE === '0') {
    return fallback(
      'SEALANE_NATIVE=0 turns the native addon off. Unset it for more speed.',
      'SEALANE_NATIVE=0 turns it off: unset that',
    );
  }
  const loaded = load();
  if (!loaded.addon) {
    const advice = loaded.canBeBuilt ? ' For more speed, run "npx sealane build-native".' : '';
    const remedy = loaded.canBeBuilt
      ? 'run "npx sealane build-native"'
      : 'run on a system that has it';
    return fallback(
      `the native addon ${loaded.reason}.${advice}`,
      `it ${loaded.reason}: ${remedy}`,
    );
  }
  const offload = environment.SEALANE_OFFLOAD !== '0';
  const remark = offload ? '' : ', without UDP offload as SEALANE_OFFLOAD=0 asks';
  return {
    name: 'native',
    description: `Running on the native addon${remark}. SEALANE_NATIVE=0 selects the JavaScript fallback.`,
    ...nativeParts(loaded.addon, offload),
    rawSockets: () => rawSockets(loaded.addon),
  };
}

function fallback(reason: string, whyNoRawIp: string): Platform {
  const description = `Running on the JavaScript fallback: ${reason}`;
  return {
    name: 'fallback',
    description,
    ...fallbackParts,
    rawSockets() {
      throw needsAddonError(whyNoRawIp);
    },
  };
}
