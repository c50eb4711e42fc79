// Readies a checkout of any age: installs what is missing, and builds if stale or given --force.
import { build, ensureBuilt } from './build.js';

await (process.argv.includes('--force') ? build() : ensureBuilt());
