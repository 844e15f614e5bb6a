// Keeps a Linux binary loadable on the oldest libraries that Node 20 supports, though it is linked against newer ones.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { runOk } from '../lib/process.mjs';

/** @type {Record<string, string>} glibc 2.28 and the runtime of GCC 8 */
const newestAllowed = { GLIBC: '2.28', GLIBCXX: '3.4.25', CXXABI: '1.3.11', GCC: '7.0.0', CXXABI_ARM: '1.3.3' };
const allowedLibraries = {
  glibc: /^(lib(c|m|dl|pthread|stdc\+\+|gcc_s)\.so\.\d|ld(64)?[-.].*)$/,
  musl: /^(libc\.so|libstdc\+\+\.so\.6|libgcc_s\.so\.1)$/,
};

/** glibc 2.34 moved these into libc, under a new version. */
const formerHomes = { 'libdl.so.2': /^dl(open|sym|addr|close|error)$/, 'libpthread.so.0': /^pthread_/ };

/** @type {(a: string, b: string) => number} */
const compareVersions = (a, b) => a.localeCompare(b, 'en', { numeric: true });

/** @param {string} version such as `GLIBC_2.17` */
function isOldEnough(version) {
  const [, library = '', number = ''] = version.match(/^(.+)_([\d.]+)$/) ?? [];
  const limit = newestAllowed[library];
  return limit !== undefined && compareVersions(number, limit) <= 0;
}

/**
 * @param {string} triple
 * @param {string} file
 */
async function versionedSymbols(triple, file) {
  const table = await runOk([`${triple}-readelf`, '--wide', '--dyn-syms', file]);
  return [...table.matchAll(/ (\w+) (\w+)(@@?)([\w.]+)/g)].map(([, section, name = '', at, version = '']) => ({
    name,
    version,
    isDefault: at === '@@',
    isImport: section === 'UND',
  }));
}

/**
 * Makes stand-ins for the old libdl and libpthread. Linked ahead of libc, they bind each moved function to its old
 * version and library, exactly as an old system would. New systems keep both for such binaries.
 * @param {string} triple
 * @param {string} folder
 * @returns {Promise<string[]>} linker flags
 */
export async function oldGlibcFlags(triple, folder) {
  const libc = (await runOk([`${triple}-gcc`, '-print-file-name=libc.so.6'])).trim();
  const symbols = await versionedSymbols(triple, libc);
  const moved = new Set(symbols.filter((s) => s.isDefault && !isOldEnough(s.version)).map((s) => s.name));
  const old = symbols.filter((s) => moved.has(s.name) && isOldEnough(s.version));
  // The last, and so the newest, version of each name stays in the map.
  const versionOf = new Map(old.sort((a, b) => compareVersions(a.version, b.version)).map((s) => [s.name, s.version]));

  const libraries = [];
  for (const [soname, pattern] of Object.entries(formerHomes)) {
    const names = [...versionOf.keys()].filter((name) => pattern.test(name));
    const nodes = [...new Set(names.map((name) => versionOf.get(name)))].map(
      (version) => `${version} { ${names.filter((name) => versionOf.get(name) === version).join('; ')}; };`,
    );
    const library = join(folder, soname);
    writeFileSync(`${library}.c`, names.map((name) => `void ${name}(void) {}`).join('\n'));
    writeFileSync(`${library}.map`, nodes.join('\n'));
    const link = ['-shared', '-fPIC', '-nostdlib', `-Wl,-soname=${soname},--version-script=${library}.map`];
    await runOk([`${triple}-gcc`, '-w', ...link, `${library}.c`, '-o', library]);
    libraries.push(library);
  }
  return ['-Wl,--no-as-needed', ...libraries, '-Wl,--as-needed'];
}

/**
 * From GCC 11, containers call a new function of libstdc++ for an impossible size. The addon catches no exception, so
 * one of its own that aborts does the same.
 * @param {string} triple
 * @param {string} folder
 * @returns {Promise<string[]>} linker flags
 */
export async function oldLibstdcxxFlags(triple, folder) {
  const name = join(folder, 'impossible-size');
  writeFileSync(`${name}.c`, 'void _ZSt28__throw_bad_array_new_lengthv(void) { __builtin_abort(); }');
  await runOk([`${triple}-gcc`, '-fPIC', '-fvisibility=hidden', '-c', `${name}.c`, '-o', `${name}.o`]);
  return [`${name}.o`];
}

/**
 * The binary's imports that are neither the library's, nor Node's, nor versioned as those of the C++ runtime are.
 * @param {string} library
 * @param {string} triple
 * @param {string} file
 */
async function missingFrom(library, triple, file) {
  const exported = new Set((await runOk([`${triple}-nm`, '-D', '--defined-only', '-j', library])).split('\n'));
  const imported = (await runOk([`${triple}-nm`, '-D', file])).match(/(?<= U )\w+$/gm) ?? [];
  return imported.filter((name) => !exported.has(name) && !/^(napi|node_api)_/.test(name));
}

/**
 * What would keep the binary from loading on the oldest system, or would weaken the process that loads it.
 * @param {string} triple
 * @param {string} file
 * @param {string} [musl] the path of that library, if the binary is for it
 * @returns {Promise<string[]>}
 */
export async function findFaults(triple, file, musl) {
  const headers = await runOk([`${triple}-readelf`, '--wide', '--dynamic', '--segments', '--version-info', file]);
  const symbols = await versionedSymbols(triple, file);
  const faults = [];
  for (const [, version = ''] of headers.matchAll(/Name: (\S+) +Flags/g)) {
    const users = symbols.filter((s) => s.isImport && s.version === version).map((s) => s.name);
    if (!isOldEnough(version)) faults.push(`needs ${version} for ${users.join(', ')}`);
  }
  for (const [, library = ''] of headers.matchAll(/\(NEEDED\).*\[(.*)\]/g)) {
    if (!allowedLibraries[musl ? 'musl' : 'glibc'].test(library)) faults.push(`needs ${library}`);
  }
  if (musl) faults.push(...(await missingFrom(musl, triple, file)).map((name) => `needs ${name}, which musl lacks`));
  if (!/GNU_STACK.* RW /.test(headers)) faults.push('asks for an executable stack');
  if (/TEXTREL/.test(headers)) faults.push('has relocations in its code');
  return faults;
}
