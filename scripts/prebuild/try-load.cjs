// node-gyp-build runs this at install time, and builds from source if it throws.
// Left to itself it knows musl only on Alpine, so it is told what lib/load.ts would find.
if (process.platform === 'linux' && !('RTLD_DEEPBIND' in require('node:os').constants.dlopen))
  process.env.LIBC ||= 'musl';
require('node-gyp-build')(require('node:path').join(__dirname, '..', '..'));
