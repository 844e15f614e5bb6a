import { native } from '../binding.js';
import { checkInteger, wrongType } from '../check.js';

const KiB = 1024;
export const MiB: number = 1024 * KiB;
export const is64Bit: boolean = native.wordSize === 8;

export interface StackTraits {
  readonly pageSize: number;
  readonly defaultSize: number;
  readonly minimumSize: number;
  readonly maximumSize: number;
  readonly isUnbounded: boolean;
}

export const stackTraits: StackTraits = Object.freeze({
  pageSize: native.pageSize,
  defaultSize: native.defaultSize,
  minimumSize: 16 * KiB,
  maximumSize: is64Bit ? 64 * 1024 * MiB : 1024 * MiB,
  isUnbounded: false,
});

/** Bytes that JavaScript can use: a number, 128 KiB, 1 MiB, 8 MiB, 64 MiB, or as many as the running stack has. */
export type StackSize = number | 'small' | 'medium' | 'large' | 'huge' | 'current';

const SIZE_CLASSES = new Map<unknown, number>([
  ['small', 128 * KiB],
  ['medium', MiB],
  ['large', 8 * MiB],
  ['huge', 64 * MiB],
]);

export function checkSize(name: string, size: unknown): number {
  return checkInteger(name, size, stackTraits.minimumSize, stackTraits.maximumSize);
}

export function resolveSize(size: unknown, currentSize: number): number {
  if (size === undefined) return stackTraits.defaultSize;
  if (typeof size === 'number') return checkSize('stackSize', size);
  const bytes = size === 'current' ? currentSize : SIZE_CLASSES.get(size);
  if (bytes !== undefined) return bytes;
  throw wrongType('stackSize', "a number of bytes, 'small', 'medium', 'large', 'huge' or 'current'", size);
}

/** What a request for `size` gets. V8 compiles a function only with 40 KiB to spare, so no stack is under 64 KiB. */
export function usableSize(size: number): number {
  return Math.ceil(Math.max(size, 64 * KiB) / stackTraits.pageSize) * stackTraits.pageSize;
}
