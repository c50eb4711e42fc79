// Builds the workspaces into the one package in dist/.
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
import { basename, dirname, join, relative } from 'node:path';
import { ensureAddonIfPossible } from '../packages/native/compiler.js';
import { emitDeclarations } from './declarations.js';
import { ensureDependencies, readJson, root } from './dependencies.js';

const dist = join(root, 'dist');
const stampFile = join(dist, '.sources');
const clientEntry = join(root, 'entries/client.ts');
/** Properties that only the SDK's own classes use, and that its bundle may therefore shorten. */
export const SDK_INTERNALS = new RegExp(
  `^(${[
    'handle[A-Z]\\w*|\\w+Ticks|is(Anchored|Fixed|Leaving|Over)|hasRewound',
    'on(Close|Part|RoomFrame|RoundTrip|Welcome)|connectTimeout|keepFresh|nextId|joinId',
    'connection|controller|outbox|pieces|outcome|deadline|payload|abandon|rewind|settled',
  ].join('|')})$`,
);

/** Builds unless dist/ was made from these very sources. */
export async function ensureBuilt() {
  ensureDependencies();
  const stamp = hashSources();
  if (existsSync(stampFile) && readFileSync(stampFile, 'utf8') === stamp) ensureAddonIfPossible();
  else await build();
}

export async function build() {
  ensureDependencies();
  ensureAddonIfPossible();
  const stamp = hashSources();
  const entries = filesUnder('entries').filter((path) => path.endsWith('.ts'));
  const files = new Map([
    ...(await bundleNode(entries.filter((path) => path !== clientEntry))),
    ...(await bundleClient()),
    ...(await bundlePage()),
    ...emitDeclarations(entries, join(dist, 'types')),
    [stampFile, stamp],
  ]);

  for (const [path, contents] of files) replaceFile(path, contents);
  for (const path of filesUnder('dist')) {
    if (!files.has(path)) rmSync(path, { force: true });
  }
}

function bundleNode(entries) {
  const { dependencies, version } = readJson('package.json');
  return bundle({
    entryPoints: [
      ...entries.map((path) => ({ in: path, out: basename(path, '.ts') })),
      { in: 'apps/cli/src/main.ts', out: 'sealane' },
    ],
    outdir: dist,
    platform: 'node',
    target: 'node20.19',
    splitting: true,
    chunkNames: 'chunks/[name]-[hash]',
    external: Object.keys(dependencies),
    define: { SEALANE_VERSION: JSON.stringify(version) },
  });
}

/** One file that imports nothing, so that a page can load it as it is. */
export async function bundleClient() {
  const options = { entryPoints: [clientEntry], outdir: dist, target: 'es2022', minify: true };
  const [[path, text]] = await bundle(options);
  // Every page downloads this file, and terser takes 3% more off its gzipped size.
  const { minify } = await import('terser');
  const mangle = { properties: { regex: SDK_INTERNALS, builtins: true } };
  const { code } = await minify(text, {
    module: true,
    ecma: 2022,
    compress: { passes: 2 },
    mangle,
  });
  return [[path, code]];
}

async function bundlePage() {
  const outdir = join(dist, 'chat');
  const script = await bundle({ entryPoints: ['apps/chat/src/main.ts'], outdir, target: 'es2022' });
  const assets = filesUnder('apps/chat/public');
  return [...script, ...assets.map((path) => [join(outdir, basename(path)), readFileSync(path)])];
}

async function bundle(options) {
  const esbuild = await import('esbuild');
  const { outputFiles } = await esbuild
    .build({ absWorkingDir: root, bundle: true, format: 'esm', write: false, ...options })
    // esbuild has printed its errors, and a stack trace would only bury them.
    .catch((error) => (error.errors?.length ? process.exit(1) : Promise.reject(error)));
  return outputFiles.map(({ path, text }) => [path, text]);
}

/** A program that runs from dist/ meanwhile never sees half a file. */
function replaceFile(path, contents) {
  const temporary = `${dist}.${process.pid}.tmp`;
  const mode = path === join(dist, 'sealane.js') ? 0o755 : 0o644;
  mkdirSync(dirname(path), { recursive: true });
  writeFileSync(temporary, contents, { mode });
  renameSync(temporary, path);
}

function hashSources() {
  const workspaces = ['packages', 'apps'].flatMap((group) =>
    readdirSync(join(root, group)).map((name) => join(group, name, 'src')),
  );
  const folders = [...workspaces, 'apps/chat/public', 'entries', 'scripts'];
  const settings = ['package.json', 'package-lock.json', 'tsconfig.json', 'tsconfig.build.json'];
  const hash = createHash('sha256');
  for (const path of [
    ...folders.flatMap(filesUnder),
    ...settings.map((name) => join(root, name)),
  ]) {
    hash.update(`${relative(root, path)}\0`).update(readFileSync(path));
  }
  return hash.digest('hex');
}

function filesUnder(folder) {
  if (!existsSync(join(root, folder))) return [];
  return readdirSync(join(root, folder), { recursive: true, withFileTypes: true })
    .filter((entry) => entry.isFile())
    .map((entry) => join(entry.parentPath, entry.name))
    .sort();
}
