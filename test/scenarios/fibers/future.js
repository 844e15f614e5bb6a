const { scenario } = require('../../support/scenario.js');

const cases = require('../../support/fibers/future-cases.js');
scenario(cases(require('stackful/fibers'), require('stackful/fibers/future')));
