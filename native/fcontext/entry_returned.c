#include <stdio.h>
#include <stdlib.h>

/* Called by a context's root frame, which has nothing to return to. */
#if !defined(_WIN32)
__attribute__((visibility("hidden")))
#endif
void stackful_entry_returned(void) {
  fputs("stackful: a context's entry function returned; it must end by jumping to another context\n", stderr);
  fflush(stderr);
  abort();
}
