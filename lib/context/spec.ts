import { checkOptions, optionalBoolean, wrongType } from '../check.js';
import { defaultSource, type StackSource, stackSource } from '../stack/source.js';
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
  readonly source: StackSource;
  readonly name: string | undefined;
  readonly preserveFpu: boolean;
  readonly unwindOnCollect: boolean;
}

const defaultSpec: Spec = { source: defaultSource, name: undefined, preserveFpu: false, unwindOnCollect: true };

function parse(options: CoroutineOptions): Spec {
  checkOptions(options);
  const { name } = options;
  if (name !== undefined && typeof name !== 'string') throw wrongType('name', 'a string', name);
  return {
    source: stackSource(options, thread.strand.size),
    name,
    preserveFpu: optionalBoolean('preserveFpu', options.preserveFpu, false),
    unwindOnCollect: optionalBoolean('unwindOnCollect', options.unwindOnCollect, true),
  };
}

/** @internal */
export function toSpec(options: CoroutineOptions | undefined): Spec {
  return options === undefined ? defaultSpec : parse(options);
}
