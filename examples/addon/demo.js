'use strict';
const hanoi = require('.');

console.log([...hanoi(3)].join(' ')); // => AC AB CB AC BA BC AC

// All the moves for 64 discs would take centuries.
const [first, second, third] = hanoi(64);
console.log(first, second, third); // => AB AC BC
