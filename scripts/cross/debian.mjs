// Getting Debian packages: compilers are installed on this machine, and everything else is unpacked into the cache.
import { execFileSync, spawnSync } from 'node:child_process';
import { mkdirSync, readdirSync, readlinkSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join, relative } from 'node:path';
import { cached } from '../lib/cache.mjs';

/**
 * @param {string[]} command
 * @returns {string}
 */
function output([program = '', ...args]) {
  return execFileSync(program, args, { encoding: 'utf8', maxBuffer: 2 ** 26, stdio: 'pipe' });
}

/** @param {string} name */
function isMissing(name) {
  return !spawnSync('dpkg-query', ['--status', name]).stdout?.includes('Status: install ok installed');
}

/** @param {string[]} packages */
export function install(packages) {
  const missing = [...new Set(packages)].filter(isMissing);
  if (missing.length === 0) return;
  if (spawnSync('apt-get', ['--version']).error) {
    throw new Error(`Cross-building needs Debian 12, for its packages ${missing.join(', ')}.`);
  }
  console.log(`Installing ${missing.join(', ')}`);
  const asRoot = process.getuid?.() === 0 ? [] : ['sudo'];
  const apt = [...asRoot, 'env', 'DEBIAN_FRONTEND=noninteractive', 'apt-get', '-qq', '-o', 'DPkg::Lock::Timeout=300'];
  // A broken third-party source fails the update although Debian's own lists arrived. The install is the judge.
  spawnSync(apt[0] ?? '', [...apt.slice(1), 'update'], { stdio: 'ignore' });
  output([...apt, 'install', '-y', '--no-install-recommends', ...missing]);
}

/** The Debian mirror that this machine uses. */
function mirror() {
  const [uri] = output(['apt-get', 'indextargets', '--format', '$(REPO_URI)', 'Label: Debian']).split('\n');
  if (!uri) throw new Error('apt knows no Debian mirror. Run `apt-get update` on Debian 12 first.');
  return uri;
}

/**
 * Downloads packages with an apt state of its own, which knows nothing of what this machine has installed.
 * @param {string} state an empty folder
 * @param {Selection} selection
 * @returns {string[]} the archives
 */
function download(state, { suite, architecture, packages, alone }) {
  const archives = join(state, 'archives');
  for (const folder of [archives, join(state, 'lists')]) mkdirSync(join(folder, 'partial'), { recursive: true });
  writeFileSync(join(state, 'status'), '');
  const keyring = '/usr/share/keyrings/debian-archive-keyring.gpg';
  writeFileSync(join(state, 'sources.list'), `deb [signed-by=${keyring}] ${mirror()} ${suite} main\n`);
  const settings = {
    'Dir::State': state,
    'Dir::State::status': join(state, 'status'),
    'Dir::Cache': state,
    'Dir::Etc::SourceList': join(state, 'sources.list'),
    'Dir::Etc::SourceParts': '-',
    'APT::Architecture': architecture,
    'APT::Architectures': architecture,
    'Acquire::Languages': 'none',
    'Acquire::Retries': '3',
  };
  const options = ['-qq', ...Object.entries(settings).flatMap(([name, value]) => ['-o', `${name}=${value}`])];
  const fetch = alone ? ['download'] : ['install', '-y', '--download-only', '--no-install-recommends'];
  for (const action of [['update'], [...fetch, ...packages]]) {
    execFileSync('apt-get', [...options, ...action], { cwd: archives, stdio: 'pipe' });
  }
  return readdirSync(archives)
    .filter((name) => name.endsWith('.deb'))
    .map((name) => join(archives, name));
}

/**
 * Gives the tree a merged /usr, and points its absolute links inside itself.
 * @param {string} folder
 */
function makeSelfContained(folder) {
  for (const name of ['bin', 'sbin', 'lib', 'lib64']) {
    mkdirSync(join(folder, name), { recursive: true });
    mkdirSync(join(folder, 'usr', name), { recursive: true });
    output(['cp', '-al', '--remove-destination', `${join(folder, name)}/.`, join(folder, 'usr', name)]);
    rmSync(join(folder, name), { recursive: true });
    symlinkSync(join('usr', name), join(folder, name));
  }
  for (const link of output(['find', folder, '-lname', '/*']).split('\n').filter(Boolean)) {
    const destination = relative(dirname(link), join(folder, readlinkSync(link)));
    rmSync(link);
    symlinkSync(destination, link);
  }
  // qemu falls back to this machine's files, and this machine's cache may name another i386 C library.
  mkdirSync(join(folder, 'etc'), { recursive: true });
  writeFileSync(join(folder, 'etc', 'ld.so.cache'), '');
}

/**
 * @typedef {object} Selection
 * @property {string} suite
 * @property {string} architecture
 * @property {string[]} packages
 * @property {boolean} [alone] leaves out their dependencies
 */

/**
 * Returns a cached folder that holds the packages' files, with none of their scripts run.
 * @param {Selection} selection
 */
export function unpacked(selection) {
  return cached([selection.suite, selection.architecture, ...selection.packages].join('-'), (folder) => {
    const state = join(folder, 'apt');
    for (const archive of download(state, selection)) output(['dpkg-deb', '--extract', archive, folder]);
    rmSync(state, { recursive: true });
    makeSelfContained(folder);
  });
}
