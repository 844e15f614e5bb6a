// What `async_hooks` sees of a task. It is a resource from its spawn to its end, and each of its turns lies between a
// `before` and an `after`. Nothing here runs while no hook is on.
import { AsyncResource } from 'node:async_hooks';
import { closeAsyncScope, hasHook, openAsyncScope, withoutStores } from '../context/async-state.js';
import { emitHook } from '../context/async-wrap.js';
import { type Routine, State } from '../context/routine.js';
import { Signal } from '../context/strand.js';
import { strandsOf } from './strands.js';

const TYPE = 'stackful';

export class TaskResources {
  /** Like the promise of an `await`, it carries a context that a tracer entered inside the task across one wait. */
  wait: AsyncResource | undefined = undefined;

  /** A task that was spawned before any hook was on has none of its own. */
  constructor(readonly own: AsyncResource | undefined) {}

  /** Before Node 24, a routine has made a resource already, to hold its stores. */
  static of({ asyncContext }: Routine): TaskResources {
    return new TaskResources(asyncContext instanceof AsyncResource ? asyncContext : new AsyncResource(TYPE));
  }

  beginWait(): void {
    if (hasHook('before')) this.wait = new AsyncResource(TYPE);
  }

  end(): void {
    this.wait?.emitDestroy();
    this.own?.emitDestroy();
  }
}

/** The ids of the scopes in which a routine waits, as under `runInAsyncScope`, innermost first. */
function openScopesOf(routine: Routine | undefined): number[] {
  if (routine?.state !== State.Suspended || !(hasHook('before') || hasHook('after'))) return [];
  return strandsOf(routine).flatMap(({ asyncScopes = [] }) => asyncScopes.map(({ asyncId }) => asyncId));
}

/** Tells tracers that the scopes in which a routine has just parked are left, until its next turn. */
export function leaveOpenScopes(routine: Routine | undefined): void {
  for (const asyncId of openScopesOf(routine)) emitHook('after', asyncId);
}

function inScopeOf(resource: AsyncResource | undefined, fn: () => unknown): unknown {
  if (resource === undefined) return fn();
  const asyncId = resource.asyncId();
  const depth = openAsyncScope(asyncId, resource.triggerAsyncId(), resource);
  try {
    emitHook('before', asyncId);
    // The task's stores are on its own strand. An allocator that runs here once it has ended must not see them.
    return withoutStores(fn);
  } finally {
    emitHook('after', asyncId);
    closeAsyncScope(depth);
  }
}

/** Takes a task's turn inside its resources. No task hands over to another while a hook is on. */
export function resumeTraced(routine: Routine, resources: TaskResources | undefined): unknown {
  const resume = (): unknown => {
    for (const asyncId of openScopesOf(routine).reverse()) emitHook('before', asyncId);
    try {
      return routine.resume(Signal.Value, undefined);
    } finally {
      leaveOpenScopes(routine);
    }
  };
  if (resources === undefined) return resume();
  const { own, wait } = resources;
  resources.wait = undefined;
  try {
    return inScopeOf(own, () => inScopeOf(wait, resume));
  } finally {
    wait?.emitDestroy();
  }
}

type Settle = (outcome: unknown) => void;
let unhooked: Promise<void> | undefined;

/**
 * Queues a microtask of which the hooks hear nothing, so that no tracer enters the context of whoever queued it. V8
 * calls them only for a reaction whose result is a promise, and the species of this one makes something else.
 */
export function queueUnhookedMicrotask(job: () => void): void {
  if (unhooked === undefined) {
    function Capability(executor: (resolve: Settle, reject: Settle) => void): void {
      executor(
        () => {},
        (error) => void Promise.reject(error),
      );
    }
    class Unhooked extends Promise<void> {}
    Object.defineProperty(Unhooked, Symbol.species, { value: Capability });
    // Before Node 24, a promise keeps the stores with which it was made.
    unhooked = withoutStores(() => Unhooked.resolve());
  }
  unhooked.then(job);
}
