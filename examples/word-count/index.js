// Counts the words of files on all cores: `node examples/word-count [file or folder]...`. The default is docs/.
const { readdirSync, statSync } = require('node:fs');
const { join } = require('node:path');
const { Dispatcher } = require('stackful/dispatcher');

function filesIn(path) {
  if (!statSync(path).isDirectory()) return [path];
  const entries = readdirSync(path, { withFileTypes: true }).filter((entry) => entry.isFile() || entry.isDirectory());
  return entries.flatMap((entry) => filesIn(join(path, entry.name)));
}

async function main(paths) {
  const files = paths.flatMap(filesIn);
  const dispatcher = new Dispatcher(join(__dirname, 'jobs.js'));
  try {
    const counts = [...(await dispatcher.mapReduce('countWords', 'sum', files))];
    const total = counts.reduce((sum, [, count]) => sum + count, 0);
    console.log(`${total} words, ${counts.length} different, in ${files.length} files`);
    counts.sort(([a, aCount], [b, bCount]) => bCount - aCount || a.localeCompare(b));
    for (const [word, count] of counts.slice(0, 10)) console.log(`${String(count).padStart(8)} ${word}`);
  } finally {
    await dispatcher.close();
  }
}

main(process.argv.length > 2 ? process.argv.slice(2) : [join(__dirname, '..', '..', 'docs')]);
