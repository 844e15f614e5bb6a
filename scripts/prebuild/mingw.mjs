#!/usr/bin/env node
// Stands in for node-gyp, which builds for Windows only with MSVC. Leaves build/Release/stackful.node, as it would.
import { execFileSync } from 'node:child_process';
import { mkdirSync } from 'node:fs';
import { addonSources } from '../lib/project.mjs';
import { addonFlags, nodeApi } from './recipe.mjs';

const dlltool = process.platform === 'win32' ? 'dlltool' : 'x86_64-w64-mingw32-dlltool';
const imports = 'build/node.a';
// Linked statically, so that it needs none of MinGW's own libraries.
const link = [imports, '-lstdc++', '-shared', '-static', '-o', 'build/Release/stackful.node'];

mkdirSync('build/Release', { recursive: true });
execFileSync(dlltool, ['-d', nodeApi.def_paths.node_api_def, '-D', 'node.exe', '-l', imports], { stdio: 'inherit' });
execFileSync(process.env.CC ?? 'gcc', [...addonFlags, ...addonSources, ...link], { stdio: 'inherit' });
