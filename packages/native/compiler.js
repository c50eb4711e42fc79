// Compiles the addon with the machine's own compiler and Node's own headers, and downloads nothing.
// It runs at install, so it may import only Node's own modules.
import { spawnSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import {
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmSync,
  writeFileSync,
} from 'node:fs';
import { homedir } from 'node:os';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';

const folder = fileURLToPath(new URL('.', import.meta.url));
const sources = readdirSync(join(folder, 'c'))
  .sort()
  .map((name) => join(folder, 'c', name));
const binary = join(folder, 'build', 'sealane.node');
const stampFile = join(folder, 'build', 'sources.sha256');

const FLAGS = [
  '-std=gnu11',
  '-O2',
  '-shared',
  '-fPIC',
  '-fvisibility=hidden',
  '-fstack-protector-strong',
  '-D_GNU_SOURCE',
  '-DNAPI_VERSION=8',
  // A symbol that this Node lacks fails the load, and not some later call.
  '-Wl,-z,now',
];

/** Builds unless the binary was made from these very sources. Throws an Error that says why not. */
export function ensureAddon({ force = false } = {}) {
  const stamp = hashSources();
  const isFresh = existsSync(stampFile) && readFileSync(stampFile, 'utf8') === stamp;
  if (isFresh && existsSync(binary) && !force) return;
  // One made from other sources must not be loaded, even if this build fails.
  if (!isFresh) rmSync(binary, { force: true });
  compile(binary);
  writeFileSync(stampFile, stamp);
}

/** For an install or a build of the package, which succeeds either way. */
export function ensureAddonIfPossible() {
  try {
    ensureAddon();
  } catch (error) {
    console.error(`Sealane will run without its native addon: ${error.message}`);
  }
}

export function compile(output, extraFlags = []) {
  if (process.platform !== 'linux') {
    throw new Error(`it is for Linux, and this is ${process.platform}`);
  }
  const [compiler, ...compilerFlags] = (process.env.CC?.trim() || 'cc').split(/\s+/);
  const units = sources.filter((path) => path.endsWith('.c'));
  const flags = [...compilerFlags, ...FLAGS, ...extraFlags, ...headerFlags()];
  // A program that loads it meanwhile never sees half a file.
  const temporary = `${output}.${process.pid}.tmp`;

  mkdirSync(dirname(output), { recursive: true });
  const { error, status, stderr } = spawnSync(compiler, [...flags, ...units, '-o', temporary]);
  if (error?.code === 'ENOENT') {
    throw new Error(`there is no C compiler "${compiler}": install gcc or clang, or set CC`);
  }
  if (status !== 0) {
    rmSync(temporary, { force: true });
    throw new Error(`${compiler} failed\n${error?.message ?? String(stderr).trim()}`);
  }
  renameSync(temporary, output);
}

/** A Node that shares its libuv and OpenSSL, as conda's does, has their headers beside its own. */
function headerFlags() {
  const headers = findHeaders();
  const bundlesLibraries = existsSync(join(headers, 'uv.h'));
  return ['-isystem', headers, ...(bundlesLibraries ? [] : ['-I', dirname(headers)])];
}

export function findHeaders() {
  const { npm_config_nodedir: chosen } = process.env;
  const prefixes = chosen
    ? [chosen]
    : [
        join(dirname(process.execPath), '..'),
        join(homedir(), '.cache', 'node-gyp', process.versions.node),
      ];
  const found = prefixes
    .map((prefix) => join(prefix, 'include', 'node'))
    .find((headers) => existsSync(join(headers, 'node_api.h')));
  if (found) return found;
  throw new Error(
    `Node's headers are not in ${join(prefixes[0], 'include', 'node')}: install them (libnode-dev or nodejs-devel), or set npm_config_nodedir`,
  );
}

function hashSources() {
  const { platform, arch, versions } = process;
  const majors = [versions.uv, versions.openssl].map((version) => Number.parseInt(version, 10));
  const hash = createHash('sha256').update(`${platform} ${arch} ${majors} ${FLAGS}`);
  for (const path of sources) hash.update(readFileSync(path));
  return hash.digest('hex');
}
