import { defineConfig } from 'vitest/config';

const shared = { testTimeout: 60_000, hookTimeout: 60_000 };

export default defineConfig({
  test: {
    maxWorkers: 2,
    projects: [
      {
        test: {
          ...shared,
          name: 'native',
          include: ['{packages,apps}/*/test/**/*.test.ts', 'e2e/**/*.test.ts'],
        },
      },
      {
        // The runtime's, the gateway's and the tunnel's tests, once more without the addon.
        test: {
          ...shared,
          name: 'fallback',
          include: ['packages/{runtime,gateway}/test/**/*.test.ts', 'apps/cli/test/tunnel.test.ts'],
          env: { SEALANE_NATIVE: '0' },
        },
      },
    ],
  },
});
