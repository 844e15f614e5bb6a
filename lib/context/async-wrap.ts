// Node's stack of async scopes has no public interface that could move entries from one strand to another. Its
// binding is found among the variables that Node's own `executionAsyncResource` closes over.
// test/scenarios/runtime/async-context.js fails if any of this changes.
import { executionAsyncId, executionAsyncResource, triggerAsyncId } from 'node:async_hooks';
import { native, unsupported } from '../binding.js';

export interface AsyncWrap {
  readonly async_hook_fields: Uint32Array;
  readonly async_id_fields: Float64Array;
  /** For each open scope, the execution and trigger ids of the scope below it. Node replaces it to grow it. */
  readonly async_ids_stack: Float64Array;
  /** Has no entry for a scope that native code opened. */
  readonly execution_async_resources: unknown[];
  readonly constants: Record<'kInit' | 'kStackLength' | 'kExecutionAsyncId' | 'kTriggerAsyncId', number>;
  executionAsyncResource(index: number): unknown;
  pushAsyncContext(asyncId: number, triggerAsyncId: number): void;
}

function isAsyncWrap(candidate: object): candidate is AsyncWrap {
  const { constants, async_id_fields: ids, pushAsyncContext, execution_async_resources } = candidate as AsyncWrap;
  return (
    typeof pushAsyncContext === 'function' &&
    Array.isArray(execution_async_resources) &&
    typeof constants?.kStackLength === 'number' &&
    ids?.[constants.kExecutionAsyncId] === executionAsyncId()
  );
}

function findAsyncWrap(): AsyncWrap {
  const sample = (): unknown => sample;
  // An instrumenting library may have wrapped some of them.
  for (const fn of [executionAsyncResource, triggerAsyncId, executionAsyncId]) {
    const found = native.capturedObjects(fn, sample).find(isAsyncWrap);
    if (found && process.env.STACKFUL_FAIL_STEP !== 'async-hooks') return found;
  }
  throw unsupported("calibration failed at the step 'async-hooks'");
}

export const asyncWrap: AsyncWrap = findAsyncWrap();

// Until this is first called, Node 26 keeps native scopes off that stack, in a chain that runs through native frames.
executionAsyncResource();
