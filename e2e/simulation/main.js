// npm run simulate: see README.md. Bundled, the cores run as fast as they do in the package.
import { rmSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';

// Inside the checkout, where the addon and the dependencies can be found.
const bundle = new URL(`./build/${process.pid}.js`, import.meta.url);
await build({
  entryPoints: [fileURLToPath(new URL('./cli.ts', import.meta.url))],
  outfile: fileURLToPath(bundle),
  bundle: true,
  format: 'esm',
  platform: 'node',
  target: 'node20.19',
  sourcemap: 'inline',
});
process.on('exit', () => rmSync(bundle));
process.setSourceMapsEnabled(process.argv.includes('--seed'));
await import(bundle.href);
