/* The parts of x86_64_windows.S that call the system. */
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

/* The stack limit must be exactly where the committed pages end. Any lower, and a large frame is not probed and steps
   over the guard page that grows the stack. Any higher, and exceptions reject the frames below it. */
char* stackful_committed_limit(char* top, size_t size) {
  char* limit = top - size;
  MEMORY_BASIC_INFORMATION region;
  for (char* at = limit; at < top && VirtualQuery(at, &region, sizeof region);) {
    at = (char*)region.BaseAddress + region.RegionSize;
    if (region.State != MEM_COMMIT || (region.Protect & (PAGE_GUARD | PAGE_NOACCESS))) limit = at;
  }
  return limit;
}
#endif
