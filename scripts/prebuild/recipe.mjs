// What binding.gyp says, for the builds that node-gyp cannot drive.
import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import { root } from '../cross/process.mjs';

const require = createRequire(import.meta.url);

/** @param {string} path */
const readJson = (path) => JSON.parse(readFileSync(join(root, path), 'utf8'));

/** @type {{ include_dir: string, def_paths: { node_api_def: string } }} */
export const nodeApi = require('node-api-headers');

/** @type {{ defines: string[], cflags: string[] }} */
const { defines, cflags } = readJson('binding.gyp').targets[0];

/** @type {Record<string, string[]>} */
const lists = readJson('native/sources.json');

export const sources = [...(lists.portable ?? []), ...(lists.addon ?? [])].map((path) => join(root, path));

export const addonFlags = [
  ...cflags,
  '-Werror',
  ...defines.map((name) => `-D${name}`),
  ...[nodeApi.include_dir, dirname(require.resolve('node-addon-api'))].map((path) => `-I${path}`),
];
