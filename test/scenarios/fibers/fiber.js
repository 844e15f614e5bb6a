const { scenario } = require('../../support/scenario.js');

scenario(require('../../support/fibers/fiber-cases.js')(require('stackful/fibers')));
