const { readFile } = require('node:fs/promises');
const { wait } = require('stackful');

/** While one file is being read, its thread counts the words of another. */
exports.countWords = (path) => {
  const counts = new Map();
  const text = wait(readFile(path, 'utf8'));
  for (const [word] of text.toLowerCase().matchAll(/\p{L}+(?:'\p{L}+)*/gu)) {
    counts.set(word, (counts.get(word) ?? 0) + 1);
  }
  return counts;
};

exports.sum = (_word, counts) => counts.reduce((total, count) => total + count, 0);
