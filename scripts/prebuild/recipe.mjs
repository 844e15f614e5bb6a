// What binding.gyp says, for the builds that node-gyp cannot drive.
import { createRequire } from 'node:module';
import { dirname } from 'node:path';
import { readJson } from '../lib/project.mjs';

const require = createRequire(import.meta.url);

/** @type {{ include_dir: string, def_paths: { node_api_def: string } }} */
export const nodeApi = require('node-api-headers');

/** @type {{ defines: string[], cflags: string[] }} */
const { defines, cflags } = readJson('binding.gyp').targets[0];

export const addonFlags = [
  ...cflags,
  '-Werror',
  ...defines.map((name) => `-D${name}`),
  ...[nodeApi.include_dir, dirname(require.resolve('node-addon-api'))].map((path) => `-I${path}`),
];
