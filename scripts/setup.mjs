// Installs and builds whatever a fresh clone is missing.
import { execSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { fileURLToPath } from 'node:url';

const root = fileURLToPath(new URL('..', import.meta.url));
if (!existsSync(`${root}/node_modules/vitest`)) {
  execSync('npm ci --ignore-scripts --include=dev', { cwd: root, stdio: 'inherit' });
}
await import('./build.mjs');
