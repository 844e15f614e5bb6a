require('../dist/fibers-register.js');

// The redirect leads to the files beside this one. A bundle has left them behind, and loading the package says so.
if (!require('node:fs').existsSync(`${__dirname}/future.mjs`)) require('./fibers.js');
