// A recursion that is too deep for the main stack runs unchanged on one that grows, and can even wait at the bottom.
const { stat } = require('node:fs/promises');
const { callWithStack, spawn, wait } = require('stackful');

const depth = Number(process.argv[2] ?? 200_000);

/** 1 + (1 + (1 + … leaf)), as a parser would build it from a long generated expression. */
function nest(leaf) {
  let tree = leaf;
  for (let n = 0; n < depth; n++) tree = { left: () => 1, right: tree };
  return tree;
}

const evaluate = (node) => (typeof node === 'function' ? node() : evaluate(node.left) + evaluate(node.right));

const tree = nest(() => 0);
try {
  console.log(`On the main stack: ${evaluate(tree)}`);
} catch (error) {
  console.log(`On the main stack: ${error.name}`);
}
console.log(`With callWithStack: ${callWithStack(() => evaluate(tree))}`);

spawn(() => {
  const waiting = nest(() => (wait(stat(__filename)).isFile() ? 1 : 0));
  console.log(`In a task, with a wait at the bottom: ${callWithStack(() => evaluate(waiting))}`);
});
