import type { Backend } from '../api/backend.ts';
import { platform } from '../platform.ts';

/**
 * Which back end this process runs.
 *
 * @example
 * if (backend().name !== 'native') console.warn(backend().description);
 */
export function backend(): Backend {
  return { name: platform.name, description: platform.description };
}
