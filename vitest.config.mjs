import { availableParallelism } from 'node:os';
import { defineConfig } from 'vitest/config';

const project = (name, include, exclude = []) => ({
  extends: true,
  test: { name, include: [include], exclude, globalSetup: 'test/support/run-folder.mjs' },
});

export default defineConfig({
  test: {
    testTimeout: 300_000,
    hookTimeout: 300_000,
    maxConcurrency: 2,
    // The default leaves a core for vitest itself, which here only waits for child processes.
    maxWorkers: availableParallelism(),
    projects: [
      project('main', 'test/**/*.test.mjs', ['test/install/**']),
      project('install', 'test/install/*.test.mjs'),
    ],
  },
});
