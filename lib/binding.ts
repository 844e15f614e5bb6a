import { StackfulError } from './errors.js';
import { loadAddon } from './load.js';
import { probes } from './probes.js';

export const enum StackKind {
  Standard,
  Protected,
  Segmented,
}

/** The words of the mailbox. See `Mailbox` in native/v8/runtime.h. */
export const enum Slot {
  Target,
  Signal,
}

/** One runtime of the addon. A stack's id also names the strand that runs on it, and the main stack's is 0. */
interface Native {
  readonly pageSize: number;
  readonly wordSize: number;
  readonly mailbox: Int32Array;
  /** Returns the new stack's id, or the system's reason for refusing. */
  allocate(kind: StackKind, size: number): number | string;
  release(id: number): void;
  startOf(id: number): bigint;
  /** Gives back the whole segments that lie below the stack's frames. */
  trim(id: number, segmentSize: number): void;
  preserveFpu(id: number, preserve: boolean): void;
  /** Sets what runs at the root of each new strand. */
  setEntry(entry: (reason: number) => void): void;
  /** Switches to the mailbox's target, or writes a negative signal and returns at once. */
  readonly transfer: () => void;
  /** Makes V8 abandon the running JavaScript at its next check, without running `catch` or `finally`. */
  terminate(): void;
  /** How many parked stacks scavenges now skip. */
  countOldStacks(): number;
  /** See native/v8/closure.h. */
  capturedObjects(fn: () => unknown, sample: () => unknown): object[];
  /** See lib/implicit/binding.ts. */
  attachJobs(probe: unknown, drain: unknown, isLoopSuspended: unknown): unknown;
}

export function unsupported(reason: string, options?: { cause: unknown }): StackfulError {
  const { version, versions, platform, arch } = process;
  return new StackfulError(
    'ERR_STACKFUL_UNSUPPORTED_RUNTIME',
    `stackful cannot run safely on Node ${version} (V8 ${versions.v8}, ${platform}-${arch}): ${reason}`,
    options,
  );
}

function attach(): Native {
  const addon = loadAddon() as { attach(javascriptHalf: typeof probes, skipOldStacks: boolean): Native | string };
  const native = addon.attach(probes, process.env.STACKFUL_SKIP_OLD_STACKS !== '0');
  if (typeof native === 'string') throw unsupported(native);
  return native;
}

export const native = attach();
