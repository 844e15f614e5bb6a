// Where the things are that a build needs.
import { existsSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';

export const root = fileURLToPath(new URL('../..', import.meta.url));

/** @param {string} path from the root */
export const readJson = (path) => JSON.parse(readFileSync(join(root, path), 'utf8'));

/** @type {{ portable: string[], addon: string[] }} */
const lists = readJson('native/sources.json');

/** The C library, which knows nothing of Node. */
export const portableSources = lists.portable.map((path) => join(root, path));
export const addonSources = [...portableSources, ...lists.addon.map((path) => join(root, path))];

/** The settings that spare node-gyp a download. The addon uses only N-API, so any Node's headers serve any target. */
export function localHeaders() {
  const prefix = dirname(dirname(process.execPath));
  return existsSync(join(prefix, 'include', 'node', 'common.gypi')) ? { npm_config_nodedir: prefix } : {};
}
