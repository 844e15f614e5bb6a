// The package as users get it: packed, and installed in a project outside the checkout, once for the whole run.
import { cpSync, existsSync, mkdirSync, mkdtempSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { inject } from 'vitest';
import { root, runOk } from './run.mjs';

/** Test files run in separate processes. The first to ask does the work, and the others wait for its outcome. */
async function once(name, work) {
  const folder = join(inject('runFolder'), name);
  const outcome = `${folder}.json`;
  if (mkdirSync(folder, { recursive: true }) !== undefined) {
    const settled = await work(folder).then(
      (value) => ({ value }),
      (error) => ({ failure: error.message }),
    );
    writeFileSync(`${outcome}.partial`, JSON.stringify(settled));
    renameSync(`${outcome}.partial`, outcome);
  }
  while (!existsSync(outcome)) await setTimeout(100);
  const { value, failure } = JSON.parse(readFileSync(outcome, 'utf8'));
  if (failure !== undefined) throw new Error(failure);
  return value;
}

/** Where the package has its prebuild for this machine. */
export const prebuild = join(
  'prebuilds',
  `${process.platform}-${process.arch}`,
  process.platform === 'linux'
    ? `stackful.${process.report.getReport().header.glibcVersionRuntime ? 'glibc' : 'musl'}.node`
    : 'stackful.node',
);

/**
 * Resolves to the path of the tarball that `npm pack` makes, with the checkout's addon as its one prebuild. That
 * spares each install a compilation. test/install/prebuild.test.mjs has the real prebuild, and the build from source.
 */
export function packedTarball() {
  return once('packed', async (cwd) => {
    const [{ filename }] = JSON.parse(await runOk('npm', ['pack', '--json', '--pack-destination', cwd]));
    await runOk('tar', ['-xzf', filename, '--exclude=package/prebuilds'], { cwd });
    cpSync(join(root, 'build', 'Release', 'stackful.node'), join(cwd, 'package', prebuild));
    await runOk('tar', ['-czf', filename, 'package'], { cwd });
    return join(cwd, filename);
  });
}

/** Resolves to a new, empty folder from which `stackful` resolves to the installed tarball. */
export async function installedFolder() {
  const project = await once('project', async (folder) => {
    writeFileSync(join(folder, 'package.json'), '{ "private": true }');
    const flags = ['--prefer-offline', '--no-audit', '--no-fund'];
    await runOk('npm', ['install', ...flags, await packedTarball()], { cwd: folder });
    return folder;
  });
  return mkdtempSync(join(project, 'user-'));
}
