// A directory walker that only calls back becomes a lazy iterator, and not a line of it changes.
const { readdirSync } = require('node:fs');
const { join, relative } = require('node:path');
const { generate } = require('stackful');

const counts = { read: 0, open: 0 };

// Think of this as somebody else's code: it recurses, goes through forEach, and offers no way to pause or stop.
function walk(folder, visit) {
  counts.read++;
  counts.open++;
  try {
    readdirSync(folder, { withFileTypes: true }).forEach((entry) => {
      const path = join(folder, entry.name);
      if (entry.isDirectory()) walk(path, visit);
      else visit(path);
    });
  } finally {
    counts.open--;
  }
}

const root = process.argv[2] ?? join(__dirname, '..');
const files = (folder) => generate((emit) => walk(join(root, folder), (path) => emit(relative(root, path))));

console.log('walk(folder, visit) only calls back. With generate(), a for-of pulls from it and can stop early:');
let wanted = 3;
for (const path of files('native')) {
  console.log(`  ${path}  (suspended ${counts.open} folders deep)`);
  if (--wanted === 0) break;
}
console.log(`The break ran the walker's finally blocks. Folders read: ${counts.read}; still open: ${counts.open}.`);

console.log('\nTwo walks can take turns, which callbacks cannot do:');
const walks = [files('lib'), files('native')];
for (let step = 0; step < 3; step++) {
  const [left, right] = walks.map((iterator) => iterator.next().value ?? '(end)');
  console.log(`  ${left.padEnd(36)} ${right}`);
}
for (const iterator of walks) iterator.return();
