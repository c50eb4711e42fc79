import { defineConfig } from 'vitest/config';

export default defineConfig({
  test: {
    include: ['*.interop.ts'],
    globalSetup: 'support/boot.ts',
    // The tests share one guest, and some change its settings.
    fileParallelism: false,
    isolate: false,
    testTimeout: 90_000,
    hookTimeout: 60_000,
  },
});
