// `npm run test:unit`: the tests that need nothing but the source, less those that take seconds.
// `npm test` runs every one of them too.
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';

const root = fileURLToPath(new URL('../..', import.meta.url));

/** Most tests of these packages use sockets or programs, so their unit tests are named one by one. */
const HOSTS = 'native|pki|runtime|gateway';
const UNITS_OF_HOSTS = [
  'packages/runtime/test/parts/{admission,driver,receiving,sending}.test.ts',
  'packages/gateway/test/router.test.ts',
  'packages/gateway/test/rooms/{bounds,delivery,files,rejoining,returning,rights,sdk,stock}.test.ts',
];

const REFUSED_BY_THE_GUARD = [
  'packages/client/test/bundle.test.ts',
  'packages/dtls/test/{vectors,negatives/key-shares}.test.ts',
];

const LONG = [
  'packages/rooms/test/bus/in-process.test.ts',
  'packages/crypto/test/signatures.test.ts',
  'packages/dtls/test/{loss,mutation,negatives/every-message}.test.ts',
  'packages/dtls-sctp/test/{channels,loss,messages,multihoming,rekey,rekey-triggers}.test.ts',
  'packages/dtls-sctp/test/{negatives/forgery,shutdown,workload,year}.test.ts',
  'packages/dtls-sctp/test/rfc6083/{loss,renegotiation,shutdown}.test.ts',
  'packages/inspect/test/{bounds,dtls-sctp}.test.ts',
  'packages/sctp/test/{congestion,exhaustion/work,random-workload,transfer,window-growth}.test.ts',
  'packages/sctp/test/{bad-input,flow-control,multihoming,random-paths}.test.ts',
  'packages/webrtc/test/channels.test.ts',
];

export default defineConfig({
  root,
  plugins: [
    {
      name: 'no-dist',
      enforce: 'pre',
      resolveId(source, importer) {
        const isBuilt =
          /^sealane(\/|$)/.test(source) ||
          join(importer ?? '', '..', source).startsWith(join(root, 'dist/'));
        if (isBuilt) throw new Error(`a unit test may not import the built package: ${source}`);
      },
    },
  ],
  test: {
    include: [`packages/!(${HOSTS})/test/**/*.test.ts`, ...UNITS_OF_HOSTS],
    exclude: ['**/node_modules/**', ...REFUSED_BY_THE_GUARD, ...LONG],
    setupFiles: ['e2e/unit/guard.ts'],
    env: { SEALANE_NATIVE: '0' },
    // Loading and compiling the stacks once for each file would take longer than the tests do.
    isolate: false,
    maxWorkers: 2,
    testTimeout: 60_000,
  },
});
