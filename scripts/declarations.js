import { execFileSync } from 'node:child_process';
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { createRequire } from 'node:module';
import { tmpdir } from 'node:os';
import { dirname, join, posix, relative, resolve, sep } from 'node:path';
import { readJson, root } from './dependencies.js';

const OWN_IMPORT = /(\bfrom |\bimport |\bimport\()(['"])((?:\.\.?|@sealane)\/[^'"]+)\2/g;
/** Our packages must declare their codes, but an application may use any. */
const ERROR_CODE = /\bSealaneErrorCode\b/g;

/**
 * The declaration files that the entries reach, as [path, text] under `target`. Workspaces are not
 * published, so imports of them become relative.
 */
export function emitDeclarations(entries, target) {
  const emitted = mkdtempSync(join(tmpdir(), 'sealane-types-'));
  const declarationOf = (source, folder) =>
    join(folder, relative(root, source).replace(/\.ts$/, '.d.ts'));
  try {
    const tsc = join(
      root,
      'node_modules/typescript',
      readJson('node_modules/typescript/package.json').bin.tsc,
    );
    execFileSync(process.execPath, [tsc, '-p', 'tsconfig.build.json', '--outDir', emitted], {
      cwd: root,
      stdio: ['ignore', process.stderr, process.stderr],
    });

    const sources = new Set(entries);
    const files = [];
    for (const source of sources) {
      const text = readFileSync(declarationOf(source, emitted), 'utf8');
      const rewritten = text.replace(OWN_IMPORT, (_match, keyword, _quote, specifier) => {
        const imported = resolveSource(specifier, source);
        sources.add(imported);
        return `${keyword}'${relativeSpecifier(source, imported)}'`;
      });
      files.push([declarationOf(source, target), rewritten.replace(ERROR_CODE, 'string')]);
    }
    return files;
  } finally {
    rmSync(emitted, { recursive: true, force: true });
  }
}

function resolveSource(specifier, importer) {
  if (specifier.startsWith('.')) return resolve(dirname(importer), specifier);
  return createRequire(importer).resolve(specifier);
}

function relativeSpecifier(importer, imported) {
  const path = relative(dirname(importer), imported).replaceAll(sep, posix.sep);
  return `${path.startsWith('.') ? '' : './'}${path.replace(/\.ts$/, '.js')}`;
}
