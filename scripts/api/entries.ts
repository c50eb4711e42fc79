import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, posix } from 'node:path';
import { CompilerState, Extractor, ExtractorConfig } from '@microsoft/api-extractor';
import { readJson, root } from '../dependencies.js';

/** API Extractor passes over what we add to the types of another module. */
const AUGMENTATION = /^declare module .*?^}$/gms;
const DOC_COMMENT = /^ *\/\*\*.*?\*\/\n/gms;
/** Its remarks on release tags and comments, which promise nothing. */
const REMARK = /^ *\/\/.*\n/gm;

/** For each entry of the built package, by file name, every type that a user can reach. */
export function reportEntries(): [name: string, text: string][] {
  const exports: Record<string, { types?: string }> = readJson('package.json').exports;
  const folder = mkdtempSync(join(tmpdir(), 'sealane-api-'));
  try {
    const entries = Object.entries(exports).flatMap(([subpath, { types }]) =>
      types ? [{ name: posix.join('sealane', subpath), config: configure(types, folder) }] : [],
    );
    const compilerState = CompilerState.create(entries[0].config, {
      additionalEntryPoints: entries.map(({ config }) => config.mainEntryPointFilePath),
    });
    return entries.map(({ name, config }) => [
      `${name.replace('/', '-')}.md`,
      `# \`${name}\`\n\n\`\`\`ts\n${extract(config, compilerState)}\n\`\`\`\n`,
    ]);
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
}

function configure(declarations: string, folder: string): ExtractorConfig {
  const compilerOptions = {
    module: 'NodeNext',
    lib: ['ES2023'],
    types: ['node'],
    strict: true,
    skipLibCheck: true,
  };
  return ExtractorConfig.prepare({
    configObjectFullPath: undefined,
    packageJsonFullPath: join(root, 'package.json'),
    configObject: {
      projectFolder: root,
      mainEntryPointFilePath: join(root, declarations),
      newlineKind: 'lf',
      compiler: { overrideTsconfig: { compilerOptions, files: [declarations] } },
      apiReport: {
        enabled: true,
        includeForgottenExports: true,
        reportFolder: folder,
        reportTempFolder: folder,
      },
    },
  });
}

function extract(config: ExtractorConfig, compilerState: CompilerState): string {
  const problems: string[] = [];
  const { succeeded } = Extractor.invoke(config, {
    compilerState,
    localBuild: true,
    messageCallback(message) {
      if (message.logLevel === 'error') problems.push(message.formatMessageWithLocation(root));
      message.handled = true;
    },
  });
  if (!succeeded) throw new Error(problems.join('\n'));
  const [, code] = readFileSync(config.reportFilePath, 'utf8').split(/^```.*$/m);
  return [code.replace(REMARK, '').replace(DOC_COMMENT, '').trim(), ...augmentations(config)].join(
    '\n\n',
  );
}

function augmentations({ mainEntryPointFilePath }: ExtractorConfig): string[] {
  const files = new Set([mainEntryPointFilePath]);
  const found: string[] = [];
  for (const file of files) {
    const text = readFileSync(file, 'utf8').replace(DOC_COMMENT, '');
    found.push(...(text.match(AUGMENTATION) ?? []));
    for (const [, path] of text.matchAll(/ from '(\..*)\.js'/g)) {
      files.add(join(file, '..', `${path}.d.ts`));
    }
  }
  return found;
}
