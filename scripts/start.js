// Runs the command from a checkout of any age, in this same process, so that signals reach it.
import { fileURLToPath } from 'node:url';
import { ensureBuilt } from './build.js';

await ensureBuilt();
const command = new URL('../dist/sealane.js', import.meta.url);
process.argv[1] = fileURLToPath(command);
await import(command);
