import { type LoadResult, loadAddon } from '@sealane/native';
import type { Backend } from '../api/backend.ts';
import { fallbackParts, nativeParts, type Parts } from './parts.ts';

export function chooseBackend(
  environment: NodeJS.ProcessEnv,
  load: () => LoadResult = loadAddon,
): Backend & Parts {
  if (environment.SEALANE_NATIVE === '0') {
    return fallback('SEALANE_NATIVE=0 turns the native addon off. Unset it for more speed.');
  }
  const loaded = load();
  if (!loaded.addon) {
    const advice = loaded.canBeBuilt ? ' For more speed, run "npx sealane build-native".' : '';
    return fallback(`the native addon ${loaded.reason}.${advice}`);
  }
  const offload = environment.SEALANE_OFFLOAD !== '0';
  const remark = offload ? '' : ', without UDP offload as SEALANE_OFFLOAD=0 asks';
  return {
    name: 'native',
    description: `Running on the native addon${remark}. SEALANE_NATIVE=0 selects the JavaScript fallback.`,
    ...nativeParts(loaded.addon, offload),
  };
}

function fallback(reason: string): Backend & Parts {
  const description = `Running on the JavaScript fallback: ${reason}`;
  return { name: 'fallback', description, ...fallbackParts };
}
