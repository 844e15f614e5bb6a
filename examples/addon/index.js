'use strict';
const { start } = require('./build/Release/hanoi.node');

/** The moves that take a tower from peg A to peg C, each computed only when it is asked for. */
module.exports = function* hanoi(discs) {
  const next = start(discs);
  for (let move = next(); move !== undefined; move = next()) yield move;
};
