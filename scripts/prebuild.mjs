// npm run prebuild [target...]: fills prebuilds/ with the addon for each target that can be run here.
import { readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { install } from './cross/debian.mjs';
import { all, root } from './cross/process.mjs';
import { select, targets } from './cross/targets.mjs';
import { makePrebuild } from './prebuild/make.mjs';

/** npm also runs a script of this name before `build`. Only npm's own command line tells the two apart. */
function isHookOfBuild() {
  if (process.env.npm_lifecycle_event !== 'prebuild') return false;
  const [, shellsParent] = readFileSync(`/proc/${process.ppid}/status`, 'utf8').match(/^PPid:\s*(\d+)/m) ?? [];
  return [process.ppid, shellsParent].some((pid) =>
    /[\0 ]build[\0 ]/.test(readFileSync(`/proc/${pid}/cmdline`, 'utf8')),
  );
}

if (process.platform !== 'linux' || process.arch !== 'x64') {
  console.log('Skipping prebuilds, which are made on Debian 12 for x64.');
} else if (!isHookOfBuild()) {
  const chosen = select(targets, process.argv.slice(2));
  install(chosen.flatMap((target) => target.packages));
  // So that a binary of older sources is never shipped beside new ones.
  if (chosen.length === targets.length) rmSync(join(root, 'prebuilds'), { recursive: true, force: true });
  await all(chosen.map(async (target) => console.log(`${target.name}: ${await makePrebuild(target, root)}`)));
}
