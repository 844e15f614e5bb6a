// Compiling for musl with Debian's GCC. As on Alpine, the result uses the libstdc++ that Node has loaded.
import { execFileSync } from 'node:child_process';
import { mkdirSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { unpacked } from '../cross/debian.mjs';
import { root } from '../lib/project.mjs';

/** @typedef {import('../cross/targets.mjs').Target} Target */

/**
 * Debian 13's musl, and the C++ runtime that a new Node for musl needs.
 * @param {Target} target
 */
export function muslSystem({ arch, triple }) {
  const packages = ['musl', 'musl-dev', 'libstdc++6', 'libgcc-s1'];
  const tree = unpacked({ suite: 'trixie', architecture: arch === 'x64' ? 'amd64' : arch, packages, alone: true });
  const [processor] = triple.split('-');
  return {
    headers: join(tree, 'usr', 'include', `${processor}-linux-musl`),
    libraries: join(tree, 'usr', 'lib', `${processor}-linux-musl`),
    loader: join(tree, 'usr', 'lib', `ld-musl-${processor}.so.1`),
    cxxRuntime: join(tree, 'usr', 'lib', triple),
  };
}

/**
 * Flags that put musl in the place of glibc.
 * @param {Target} target
 * @param {string} folder gets links to the kernel's headers, which Debian keeps among glibc's
 * @returns {{ c: string[], cxx: string[], link: string[] }} C++ takes `cxx` and then `c`
 */
export function muslFlags(target, folder) {
  const { headers, libraries } = muslSystem(target);
  /**
   * The folder in which the compiler finds a header.
   * @param {string} header
   */
  function homeOf(header) {
    const input = `#include <${header}>`;
    const rule = execFileSync(`${target.triple}-g++`, ['-xc++', '-M', '-'], { input, encoding: 'utf8' });
    return (rule.split(/\s+/).find((path) => path.endsWith(`/${header}`)) ?? '').slice(0, -header.length);
  }
  const kernel = join(folder, 'kernel-headers');
  mkdirSync(kernel);
  for (const name of ['linux', 'asm', 'asm-generic']) {
    symlinkSync(join(homeOf(`${name}/errno.h`), name), join(kernel, name));
  }
  /** @param {string[]} folders */
  const search = (folders) => folders.flatMap((path) => ['-isystem', path]);
  const c = ['-nostdinc', ...search([headers, kernel, homeOf('stddef.h')])];
  // GCC's helpers for these ask glibc what the processor can do.
  if (target.arch === 'arm64') c.push('-mno-outline-atomics');
  const adapter = join(root, 'scripts', 'prebuild', 'musl-libstdc++.h');
  const cxx = [...search([homeOf('cstddef'), homeOf('bits/c++config.h')]), '-include', adapter];
  return { c, cxx, link: [`-B${libraries}`, `-L${libraries}`] };
}
