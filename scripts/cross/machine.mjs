// How to run a target's programs on this machine, and the Node to run there.
import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { cached, cachedPackage } from '../lib/cache.mjs';
import { install, unpacked } from './debian.mjs';

/**
 * @typedef {object} Machine
 * @property {string[]} launcher goes before a program's path
 * @property {Record<string, string>} env
 * @property {string} node
 * @property {string[]} nodeFromInside the command by which that Node starts another
 */

/**
 * @param {string} node
 * @returns {Machine}
 */
function wine(node) {
  install(['wine', 'wine64']);
  // Without the overrides, Wine offers to fetch Mono and Gecko, and starts a debugger for a crash.
  const settings = { WINEDEBUG: '-all', WINEDLLOVERRIDES: 'mscoree,mshtml,winedbg.exe,winemenubuilder.exe=d' };
  const prefix = cached('wine-win10', (folder) => {
    const env = { ...process.env, ...settings, WINEPREFIX: folder };
    execFileSync('wine', ['winecfg', '-v', 'win10'], { env, stdio: 'ignore' });
    execFileSync('wineserver', ['--wait'], { env });
  });
  return { launcher: ['wine'], env: { ...settings, WINEPREFIX: prefix }, node, nodeFromInside: [`Z:${node}`] };
}

/**
 * @param {import('./targets.mjs').Target} target
 * @returns {Machine}
 */
function qemu(target) {
  // Debian 12's qemu corrupts i386 thread-local storage after a signal. Debian 13's is static, so it runs here too.
  const emulators = unpacked({ suite: 'trixie', architecture: 'amd64', packages: ['qemu-user'], alone: true });
  const packages = target.node ? ['libstdc++6', 'libatomic1'] : ['nodejs'];
  const sysroot = unpacked({ suite: 'bookworm', architecture: target.name, packages });
  const launcher = [join(emulators, 'usr', 'bin', `qemu-${target.qemu}`), '-L', sysroot];
  const node = join(target.node ? cachedPackage(target.node) : join(sysroot, 'usr'), 'bin', 'node');
  return { launcher, env: {}, node, nodeFromInside: [...launcher, node] };
}

/**
 * Fetches whatever is missing.
 * @param {import('./targets.mjs').Target} target
 * @returns {Machine}
 */
export function machineFor(target) {
  if (target.qemu) return qemu(target);
  if (target.platform === 'win32') return wine(join(cachedPackage(target.node ?? ''), 'bin', 'node.exe'));
  return { launcher: [], env: {}, node: process.execPath, nodeFromInside: [process.execPath] };
}
