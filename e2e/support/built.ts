// Importing this brings dist/ up to date, so that a test can be run by itself.
import { execFileSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';

const prepare = fileURLToPath(new URL('../../scripts/prepare.js', import.meta.url));
execFileSync(process.execPath, [prepare], { stdio: 'inherit' });
