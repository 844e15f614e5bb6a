// How to run a target's programs on this machine, and the Nodes to run there.
import { join } from 'node:path';
import { cachedPackage } from '../lib/cache.mjs';
import { unpacked } from './debian.mjs';
import { muslNode } from './musl.mjs';
import { wine } from './wine.mjs';

/**
 * @typedef {import('./targets.mjs').Target} Target
 *
 * @typedef {object} Node
 * @property {string} name
 * @property {string} path
 * @property {string[]} fromInside the command by which that Node starts another
 *
 * @typedef {object} Machine
 * @property {string[]} launcher goes before a program's path
 * @property {Record<string, string>} env
 * @property {Node[]} nodes
 */

/** @param {Target} target */
function emulator({ qemu, cpu }) {
  if (!qemu) return [];
  // Debian 12's qemu corrupts i386 thread-local storage after a signal. Debian 13's is static, so it runs here too.
  const emulators = unpacked({ suite: 'trixie', architecture: 'amd64', packages: ['qemu-user'], alone: true });
  return [join(emulators, 'usr', 'bin', `qemu-${qemu}`), ...(cpu ? ['-cpu', cpu] : [])];
}

/**
 * @param {string[]} launcher
 * @param {string} path of the one Node
 * @returns {Machine}
 */
const linux = (launcher, path) => ({
  launcher,
  env: {},
  nodes: [{ name: 'node', path, fromInside: [...launcher, path] }],
});

/**
 * Fetches whatever is missing.
 * @param {Target} target
 * @returns {Machine}
 */
export function machineFor(target) {
  if (target.platform === 'win32') {
    const nodes = (target.nodes ?? []).map((name) => {
      const path = join(cachedPackage(name), 'bin', 'node.exe');
      return { name, path, fromInside: [`Z:${path}`] };
    });
    return { ...wine(), nodes };
  }
  if (target.musl) {
    const { node, env } = muslNode(target);
    return { ...linux(emulator(target), node), env };
  }
  if (!target.qemu) return linux([], process.execPath);
  const [official] = target.nodes ?? [];
  const packages = official ? ['libstdc++6', 'libatomic1'] : ['nodejs'];
  const sysroot = unpacked({ suite: 'bookworm', architecture: target.name, packages });
  const node = join(official ? cachedPackage(official) : join(sysroot, 'usr'), 'bin', 'node');
  return linux([...emulator(target), '-L', sysroot], node);
}
