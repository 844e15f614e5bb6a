// An npm registry on the loopback interface, so that `pnpm add stackful` can be run as the manual gives it.
// It serves the packed package, whatever the checkout has installed, and the folders that it is given.
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { cpSync, existsSync, mkdtempSync, readFileSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { inject } from 'vitest';
import { readJson } from '../../scripts/lib/project.mjs';
import { packedTarball } from './installed.mjs';
import { root, runOk } from './run.mjs';

// Some package managers refuse a version that is only hours old.
const published = '2020-01-01T00:00:00.000Z';

async function tarballOf(folder) {
  const cwd = mkdtempSync(join(inject('runFolder'), 'tarball-'));
  const copy = join(cwd, 'package');
  cpSync(folder, copy, { recursive: true, filter: (path) => path !== join(folder, 'node_modules') });
  // The optional ones are binaries for platforms that the checkout does not have.
  const { optionalDependencies, ...manifest } = JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8'));
  writeFileSync(join(copy, 'package.json'), JSON.stringify(manifest));
  await runOk('tar', ['-czf', 'package.tgz', 'package'], { cwd });
  return join(cwd, 'package.tgz');
}

/**
 * @param {Record<string, string>} others the folders of further packages, by name
 * @returns {Promise<{ url: string, close: () => void }>}
 */
export async function startRegistry(others = {}) {
  const installed = Object.keys(readJson('package-lock.json').packages);
  const foldersOf = (name) =>
    others[name]
      ? [others[name]]
      : installed.filter((path) => path.endsWith(`node_modules/${name}`)).map((path) => join(root, path));
  const files = new Map();
  const documents = new Map();

  async function describe(name) {
    const tarballs = name === 'stackful' ? [packedTarball()] : foldersOf(name).filter(existsSync).map(tarballOf);
    const document = { name, 'dist-tags': {}, versions: {}, time: { modified: published } };
    for (const tarball of await Promise.all(tarballs)) {
      const manifest = JSON.parse(await runOk('tar', ['-xzOf', tarball, 'package/package.json']));
      const bytes = readFileSync(tarball);
      const path = `${name}/-/${name.split('/').at(-1)}-${manifest.version}.tgz`;
      const hash = (kind, encoding) => createHash(kind).update(bytes).digest(encoding);
      const dist = {
        tarball: url + path,
        shasum: hash('sha1', 'hex'),
        integrity: `sha512-${hash('sha512', 'base64')}`,
      };
      files.set(path, bytes);
      document.versions[manifest.version] = { ...manifest, dist };
      document.time[manifest.version] = published;
      document['dist-tags'].latest ??= manifest.version;
    }
    return tarballs.length > 0 ? JSON.stringify(document) : undefined;
  }

  const server = createServer(async (request, response) => {
    const path = decodeURIComponent(request.url.slice(1));
    if (!files.has(path) && !documents.has(path)) documents.set(path, describe(path));
    const body = files.get(path) ?? (await documents.get(path));
    response.writeHead(body ? 200 : 404, files.has(path) ? {} : { 'content-type': 'application/json' });
    response.end(body ?? '{}');
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const url = `http://127.0.0.1:${server.address().port}/`;
  return { url, close: () => server.close().closeAllConnections() };
}
