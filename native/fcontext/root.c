/* What a context's root frame does when its entry function returns: there is nothing to return to. */
#include <stdio.h>
#include <stdlib.h>

#include "abi.h" /* so that a compiler which skips the assembly files still says why the build cannot work */

#ifndef _WIN32
__attribute__((visibility("hidden"))) void stackful_entry_returned(void);
#endif

void stackful_entry_returned(void) {
  fputs("stackful: a context's entry function returned; it must end by jumping to another context\n", stderr);
  fflush(stderr);
  abort();
}
