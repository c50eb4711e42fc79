import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

/** A bundle lies one folder below `fuzz/`, as this file does. */
export const ROOT = fileURLToPath(new URL('../..', import.meta.url));
export const FUZZ = join(ROOT, 'fuzz');
export const BUILD = join(FUZZ, 'build');
export const BRIDGE = join(BUILD, 'bridge.node');
