// Makes one target's prebuild with prebuildify, in a copy of the sources, so that the checkout's build/ is left alone.
import { cpSync, readdirSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { all, runOk, withFolder } from '../lib/process.mjs';
import { localHeaders, root } from '../lib/project.mjs';
import { findFaults, oldGlibcFlags, oldLibstdcxxFlags } from './baseline.mjs';

/**
 * @param {import('../cross/targets.mjs').Target} target
 * @param {string} destination the package that gets the file, under prebuilds/
 * @returns {Promise<string>} the file's path in that package
 */
export function makePrebuild({ platform, arch, triple, compiler = `${triple}-gcc`, linkerFlags = [] }, destination) {
  return withFolder(async (folder) => {
    for (const name of ['native', 'binding.gyp', 'package.json']) {
      cpSync(join(root, name), join(folder, name), { recursive: true });
    }
    symlinkSync(join(root, 'node_modules'), join(folder, 'node_modules'));

    const isLinux = platform === 'linux';
    const options = [`--platform=${platform}`, `--arch=${arch}`, `--target=${process.version}`, `--cache=${folder}`];
    options.push('--napi', '--strip', `--strip-bin=${triple}-strip`);
    // The tags keep node-gyp-build from choosing a file on musl or ARMv6, which then build from source.
    options.push(isLinux ? '--tag-libc=glibc' : `--node-gyp=${join(root, 'scripts', 'prebuild', 'mingw.mjs')}`);
    if (arch === 'arm') options.push('--tag-armv=7');
    const baseline = isLinux ? await all([oldGlibcFlags(triple, folder), oldLibstdcxxFlags(triple, folder)]) : [];
    const env = {
      ...localHeaders(),
      STACKFUL_WERROR: '1',
      CC: compiler,
      CXX: `${triple}-g++`,
      LINK: `${triple}-g++`,
      LDFLAGS: [...linkerFlags, ...baseline.flat()].join(' '),
    };
    await runOk([join(root, 'node_modules', '.bin', 'prebuildify'), ...options], { cwd: folder, env });

    const tuple = join('prebuilds', `${platform}-${arch}`);
    const file = join(tuple, readdirSync(join(folder, tuple))[0] ?? '');
    const faults = isLinux ? await findFaults(triple, join(folder, file)) : [];
    if (faults.length > 0) throw new Error(`${file} ${faults.join('; ')}`);
    cpSync(join(folder, file), join(destination, file));
    return file;
  });
}
