// Running an executable on a C library that is not this machine's, with no chroot.
import assert from 'node:assert/strict';

const PT_INTERP = 3;

/**
 * Returns a copy of a 64-bit, little-endian executable that names another dynamic loader. The kernel reads that name
 * from the file, not from memory, so it can go at the end.
 * @param {Buffer} executable
 * @param {string} loader an absolute path
 */
export function withLoader(executable, loader) {
  const name = Buffer.from(`${loader}\0`);
  const copy = Buffer.concat([executable, name]);
  const [first, size, count] = [Number(copy.readBigUInt64LE(32)), copy.readUInt16LE(54), copy.readUInt16LE(56)];
  const headers = Array.from({ length: count }, (_, index) => first + index * size);
  const header = headers.find((at) => copy.readUInt32LE(at) === PT_INTERP) ?? assert.fail('it is linked statically');
  copy.writeBigUInt64LE(BigInt(executable.length), header + 8);
  copy.writeBigUInt64LE(BigInt(name.length), header + 32);
  return copy;
}
