import { native, Slot, StackKind, unsupported } from '../binding.js';
import { returnId, takeId } from '../stack/ids.js';
import { thread } from './strand.js';

function switchTo(id: number): void {
  native.mailbox[Slot.Target] = id;
  native.mailbox[Slot.Signal] = 0;
  native.transfer();
}

/** Runs JavaScript on a bare strand, and checks that it has its own limit and exception handlers. */
export function selfTest(): void {
  const id = takeId();
  const refusal = native.allocate(id, StackKind.Standard, 64 * 1024);
  if (refusal !== undefined) throw unsupported(`the system refused the stack for the self-test (${refusal})`);
  const steps: string[] = [];
  let depth = 0;
  const recurse = (): number => (++depth > 10_000 ? 0 : recurse() + 1);

  const entry = (reason: number): void => {
    // A worker can be terminated at any time, and then the main stack has to be.
    if (reason !== 0) {
      steps.push('terminated');
      for (;;) switchTo(0);
    }
    try {
      steps.push('started');
      switchTo(0);
      recurse();
    } catch {
      steps.push('overflowed');
    }
    switchTo(0);
  };
  thread.entry = entry;
  native.setEntry(entry);
  try {
    switchTo(id);
    throw steps;
  } catch {
    steps.push('caught');
  }
  switchTo(id);
  native.calibratePacking(id);
  native.release(id);
  returnId(id);
  if (steps.includes('terminated')) {
    native.terminate();
    for (;;);
  }
  if (steps.join() !== 'started,caught,overflowed' || process.env.STACKFUL_FAIL_STEP === 'self-test') {
    throw unsupported("calibration failed at the step 'self-test'");
  }
}
