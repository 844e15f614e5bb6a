// vitest's global set-up: one temporary folder that all test files of a run share.
import { mkdtempSync, realpathSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

export function setup(project) {
  const folder = realpathSync(mkdtempSync(join(tmpdir(), 'stackful-test-')));
  project.provide('runFolder', folder);
  return () => rmSync(folder, { recursive: true, force: true });
}
