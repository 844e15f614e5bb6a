module.exports = require('../dist/fibers-future.js').Future;
