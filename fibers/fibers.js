module.exports = require('../dist/fibers.js').Fiber;
