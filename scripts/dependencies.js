// Runs before anything is installed, so it may import only Node's own modules.
import { spawnSync } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

export const root = fileURLToPath(new URL('..', import.meta.url));

export function readJson(path) {
  return JSON.parse(readFileSync(join(root, path), 'utf8'));
}

/** Installs what the lock file names, unless it is all there. */
export function ensureDependencies() {
  const { packages } = readJson('package-lock.json');
  if (Object.entries(packages).every(isInstalled)) return;

  console.error('Installing dependencies…');
  // The npm that started us passes its own settings down, and these would spoil the install.
  const overrides = '--include=dev --global=false --location=project --dry-run=false';
  const quiet = '--no-audit --no-fund --loglevel=error';
  const { status } = spawnSync(`npm install --no-save --ignore-scripts ${overrides} ${quiet}`, {
    cwd: root,
    shell: true,
    stdio: ['ignore', 'ignore', 'inherit'],
  });
  if (status !== 0) {
    console.error('Installing failed. Run "npm install" to see why.');
    process.exit(1);
  }
}

function isInstalled([folder, { version, optional, devOptional, peer, link }]) {
  if (!folder.startsWith('node_modules/') || optional || devOptional || peer) return true;
  const manifest = join(folder, 'package.json');
  return existsSync(join(root, manifest)) && (link || readJson(manifest).version === version);
}
