// Ends the routines that nobody can resume any more.
//
// A routine's public object holds a token, and nothing else does. Registering with a FinalizationRegistry costs more
// than running a whole coroutine, so a token is registered once and then serves one routine after another.
import type { Routine } from './routine.js';

interface Watch {
  routine: Routine | undefined;
}

export interface Token {
  readonly watch: Watch;
}

const MAX_IDLE_TOKENS = 128;
const idle: Token[] = [];

const registry = new FinalizationRegistry<Watch>(({ routine }) => {
  try {
    routine?.unwind(!routine.spec.unwindOnCollect);
  } catch (error) {
    // Nobody is there to catch it, and when a collection happens should not decide whether the process lives.
    const detail = require('node:util').inspect(error);
    const message = `${routine?.label} was collected, and threw while it was unwound`;
    process.emitWarning(message, { code: 'STACKFUL_UNWIND_FAILED', detail });
  }
});

function newToken(): Token {
  const token = { watch: { routine: undefined } };
  registry.register(token, token.watch, token.watch);
  return token;
}

/** Once the returned token is unreachable, the routine is unwound. */
export function watch(routine: Routine): Token {
  const token = idle.pop() ?? newToken();
  token.watch.routine = routine;
  return token;
}

/** The caller must drop the token. */
export function unwatch(token: Token): void {
  token.watch.routine = undefined;
  if (idle.length < MAX_IDLE_TOKENS) idle.push(token);
  else registry.unregister(token.watch);
}
