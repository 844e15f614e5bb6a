/* What a context's root frame does when control reaches it: there is nothing to return or unwind to. */
#include <stdio.h>
#include <stdlib.h>

#include "abi.h" /* so that a compiler which skips the assembly files still says why the build cannot work */

#ifdef _WIN32
#include <windows.h>

/* Does what the outermost frame of a thread does, so that crash reporters and std::terminate are reached. */
EXCEPTION_DISPOSITION stackful_unhandled(EXCEPTION_RECORD* record, void* frame, CONTEXT* context, void* dispatcher) {
  (void)frame;
  (void)dispatcher;
  EXCEPTION_POINTERS exception = {record, context};
  LONG action = UnhandledExceptionFilter(&exception);
  if (action == EXCEPTION_EXECUTE_HANDLER) TerminateProcess(GetCurrentProcess(), record->ExceptionCode);
  return action == EXCEPTION_CONTINUE_EXECUTION ? ExceptionContinueExecution : ExceptionContinueSearch;
}
#else
__attribute__((visibility("hidden"))) void stackful_entry_returned(void);
#endif

void stackful_entry_returned(void) {
  fputs("stackful: a context's entry function returned; it must end by jumping to another context\n", stderr);
  fflush(stderr);
  abort();
}
