// Runs the addon's tests on a build with AddressSanitizer, UBSan and warnings as errors. Needs gcc.
import { execFileSync, spawnSync } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { compile } from '../compiler.js';

const SANITIZERS = '-g -fno-omit-frame-pointer -fsanitize=address,undefined -fno-sanitize-recover';
const WARNINGS = '-Wall -Wextra -Wconversion -Wshadow -Wno-unused-parameter -Werror';

const folder = mkdtempSync(join(tmpdir(), 'sealane-sanitized-'));
process.on('exit', () => rmSync(folder, { recursive: true }));
const binary = join(folder, 'sealane.node');
// A test that compiles a variant of the addon gets the sanitizers too.
process.env.CC = `gcc ${SANITIZERS}`;
compile(binary, WARNINGS.split(' '));

const vitest = ['node_modules/vitest/vitest.mjs', 'run', 'packages/native'];
const { status } = spawnSync(process.execPath, [...vitest, ...process.argv.slice(2)], {
  cwd: fileURLToPath(new URL('../../..', import.meta.url)),
  stdio: 'inherit',
  env: {
    ...process.env,
    SEALANE_TEST_ADDON: binary,
    // Node was built without the sanitizer, whose library must be the first to load.
    LD_PRELOAD: execFileSync('gcc', ['-print-file-name=libasan.so'], { encoding: 'utf8' }).trim(),
    // Node leaves its own memory to the system when it exits.
    ASAN_OPTIONS: 'detect_leaks=0:detect_stack_use_after_return=1',
    // A binary that does not load is a failure, and no reason to skip.
    CI: 'true',
  },
});
process.exitCode = status ?? 1;
