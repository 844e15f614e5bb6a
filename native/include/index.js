'use strict';

module.exports = __dirname;
