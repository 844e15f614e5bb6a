// Projects in which a shell finds one version of a package manager, with a home and a registry of their own.
import { mkdirSync, mkdtempSync, writeFileSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { inject } from 'vitest';
import { cachedPackage, cachedProject } from '../../scripts/lib/cache.mjs';
import { nodeExecutable } from '../../scripts/lib/nodes.mjs';
import { localHeaders } from '../../scripts/lib/project.mjs';
import { run, runOk } from './run.mjs';

const script = (spec, path, node = process.execPath) => [node, join(cachedPackage(spec), path)];
const nativePnpm = (spec) => [
  join(cachedProject([spec]), 'node_modules', '@pnpm', `exe.${process.platform}-${process.arch}`, 'pnpm'),
];

/** `node` is the command that runs a program of the project. */
export const managers = {
  'npm 11': { command: 'npm', program: () => script('npm@11.19.1', 'bin/npm-cli.js'), node: 'node' },
  // It does not run on Node 20.
  'npm 12': { command: 'npm', program: () => script('npm@12.2.3', 'bin/npm-cli.js', nodeExecutable(24)), node: 'node' },
  'pnpm 10': { command: 'pnpm', program: () => script('pnpm@10.34.10', 'bin/pnpm.cjs'), node: 'node' },
  'pnpm 12': { command: 'pnpm', program: () => nativePnpm('pnpm@12.30.1'), node: 'node' },
  'Yarn 1': { command: 'yarn', program: () => script('yarn@1.22.22', 'bin/yarn.js'), node: 'node' },
  'Yarn 4': { command: 'yarn', program: () => script('@yarnpkg/cli-dist@4.18.1', 'bin/yarn.js'), node: 'yarn node' },
};

/**
 * @param {keyof typeof managers} manager
 * @param {string} registry its URL
 */
export function newProject(manager, registry) {
  const { command, program } = managers[manager];
  const folder = mkdtempSync(join(inject('runFolder'), 'manager-'));
  const [cwd, home, bin] = ['project', 'home', 'bin'].map((name) => join(folder, name));
  for (const path of [cwd, home, bin]) mkdirSync(path);
  const words = program().map((word) => JSON.stringify(word));
  writeFileSync(join(bin, command), `#!/bin/sh\nexec ${words.join(' ')} "$@"\n`, { mode: 0o755 });
  writeFileSync(join(home, '.npmrc'), `registry=${registry}\naudit=false\nfund=false\nupdate-notifier=false\n`);
  writeFileSync(join(home, '.yarnrc'), `registry "${registry}"\ndisable-self-update-check true\n`);
  const berry = { npmRegistryServer: registry, unsafeHttpWhitelist: ['127.0.0.1'], enableTelemetry: false };
  writeFileSync(join(home, '.yarnrc.yml'), JSON.stringify(berry));
  // `npm run` passes its own settings on, and in CI these tools refuse to write a lock file.
  const inherited = Object.keys(process.env).filter((name) =>
    /^(npm_|pnpm_|yarn_|xdg_|github_actions$|ci$)/i.test(name),
  );
  const env = {
    ...Object.fromEntries(inherited.map((name) => [name, undefined])),
    ...localHeaders(),
    HOME: home,
    YARN_CACHE_FOLDER: manager === 'Yarn 1' ? join(home, 'cache') : undefined,
    PATH: bin + delimiter + process.env.PATH,
  };
  const write = (name, text) => writeFileSync(join(cwd, name), typeof text === 'string' ? text : JSON.stringify(text));
  write('package.json', { name: 'user', private: true });
  return {
    cwd,
    write,
    shell: (line, settings) => runOk('sh', ['-ec', line], { cwd, env: { ...env, ...settings } }),
    tryShell: (line, settings) => run('sh', ['-ec', line], { cwd, env: { ...env, ...settings } }),
  };
}
