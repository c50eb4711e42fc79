import { readFileSync, writeFileSync } from 'node:fs';
import { join, relative } from 'node:path';
import { build, type Plugin } from 'esbuild';
import { COUNTERS, instrument } from './instrument.ts';
import { BUILD, FUZZ, ROOT } from './paths.ts';

export interface Bundle {
  readonly path: string;
  /** For each counter, its `file:line`. */
  readonly branches: readonly string[];
}

/** Joins a target and the worker in one file. Only code in `folders` of `packages/` is counted. */
export async function bundle(name: string, folders: readonly string[]): Promise<Bundle> {
  const prefixes = folders.map((folder) => join(ROOT, 'packages', folder));
  const branches: string[] = [];
  const counting: Plugin = {
    name: 'counting',
    setup({ onLoad, onResolve }) {
      onResolve({ filter: /^[^./]/ }, ({ path }) => ({ external: !path.startsWith('@sealane/') }));
      onLoad({ filter: /\.ts$/ }, ({ path }) => {
        if (!prefixes.some((prefix) => path.startsWith(prefix))) return undefined;
        const file = relative(ROOT, path);
        const newCounter = (line: number): number => branches.push(`${file}:${line}`) - 1;
        return { contents: instrument(readFileSync(path, 'utf8'), newCounter), loader: 'ts' };
      });
    },
  };
  const path = join(BUILD, `${name}.js`);
  const { outputFiles } = await build({
    stdin: {
      contents: `import { target } from './targets/${name}.ts';
        import { work } from './engine/worker.ts';
        await work(target, ${COUNTERS}, JSON.parse(process.argv[2]));`,
      resolveDir: FUZZ,
    },
    outfile: path,
    write: false,
    bundle: true,
    platform: 'node',
    format: 'esm',
    sourcemap: 'inline',
    sourcesContent: false,
    plugins: [counting],
  });
  // It adds no line, so the source map stays true.
  const declaration = `const ${COUNTERS} = new Uint8Array(${branches.length});`;
  writeFileSync(path, declaration + outputFiles[0].text);
  return { path, branches };
}
