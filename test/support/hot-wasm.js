// Makes a WebAssembly module tier up, until V8 has so much replaced code that it begins to collect it.
const FUNCTIONS = 80;

function unsigned(value) {
  const bytes = [];
  for (; value > 127; value >>= 7) bytes.push(128 | (value & 127));
  return [...bytes, value];
}
const sized = (bytes) => [...unsigned(bytes.length), ...bytes];
const section = (id, items) => [id, ...sized([...unsigned(items.length), ...items.flat()])];

/** Returns the functions. V8 shares the code of modules that have the same `salt`, also between threads. */
function instantiate(salt) {
  const [i32, end, get, set, constant, multiply, rotate, exclusiveOr] = [127, 11, 32, 33, 65, 108, 119, 115];
  const mix = [get, 0, get, 0, constant, 13, rotate, constant, salt % 60, multiply, exclusiveOr, set, 0];
  const body = sized([0, ...Array(250).fill(mix).flat(), get, 0, end]);
  const each = (item) => Array.from({ length: FUNCTIONS }, (_, index) => item(index));
  const bytes = [
    ...Buffer.from('\0asm\x01\0\0\0'),
    ...section(1, [[0x60, 1, i32, 1, i32]]),
    ...section(3, Array(FUNCTIONS).fill(0)),
    ...section(
      7,
      each((index) => [...sized([...Buffer.from(`${index}`)]), 0, index]),
    ),
    ...section(10, Array(FUNCTIONS).fill(body)),
  ];
  return Object.values(new WebAssembly.Instance(new WebAssembly.Module(Uint8Array.from(bytes))).exports);
}

module.exports = (salt, ms) => {
  const functions = instantiate(salt);
  for (const end = Date.now() + ms; Date.now() < end; ) for (const fn of functions) fn(1);
};
