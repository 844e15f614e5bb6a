import { checkOptions, optionalBoolean, wrongType } from '../check.js';
import { checkAllocator } from '../stack/pooled.js';
import { StackSource } from '../stack/source.js';
import { resolveSize, stackTraits, usableSize } from '../stack/traits.js';
import type { StackOptions } from '../stack/types.js';
import { thread } from './strand.js';

export interface CoroutineOptions extends StackOptions {
  /** Appears in errors and warnings. */
  name?: string | undefined;
  /** Keeps floating-point modes that an addon sets from crossing the switch. */
  preserveFpu?: boolean | undefined;
  /** Whether `finally` blocks run once it is suspended and unreachable. The default is true. */
  unwindOnCollect?: boolean | undefined;
}

/** @internal Options, checked. */
export interface Spec {
  /** Without one, it takes a shared stack. */
  readonly source: StackSource | undefined;
  readonly sharedSize: number;
  readonly name: string | undefined;
  readonly preserveFpu: boolean;
  readonly unwindOnCollect: boolean;
}

const defaultSpec: Spec = {
  source: undefined,
  sharedSize: stackTraits.defaultSize,
  name: undefined,
  preserveFpu: false,
  unwindOnCollect: true,
};

function parse(options: CoroutineOptions): Spec {
  checkOptions(options);
  const { name, stackSize, allocator } = options;
  if (name !== undefined && typeof name !== 'string') throw wrongType('name', 'a string', name);
  const size = resolveSize(stackSize, thread.strand.size);
  return {
    source: allocator === undefined ? undefined : new StackSource(checkAllocator('allocator', allocator), size),
    sharedSize: usableSize(size),
    name,
    preserveFpu: optionalBoolean('preserveFpu', options.preserveFpu, false),
    unwindOnCollect: optionalBoolean('unwindOnCollect', options.unwindOnCollect, true),
  };
}

/** @internal */
export function toSpec(options: CoroutineOptions | undefined): Spec {
  return options === undefined ? defaultSpec : parse(options);
}
