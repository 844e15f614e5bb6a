// Installs and builds whatever a fresh clone is missing.
import { execSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { root } from './lib/project.mjs';

if (!existsSync(`${root}/node_modules/vitest`)) {
  execSync('npm ci --ignore-scripts --include=dev', { cwd: root, stdio: 'inherit' });
}
await import('./build.mjs');
