/* Guarded stacks, carved from large ranges. Called with the lock held. */
#ifndef STACKFUL_STACK_SLAB_H
#define STACKFUL_STACK_SLAB_H

#include "os.h"

STACKFUL_BEGIN_HIDDEN

typedef struct stackful_slab stackful_slab;

/* Returns the bottom of a stack of `size` bytes, a whole number of pages, and names its slab; or returns NULL. */
char* stackful_slab_take(size_t size, stackful_slab** owner);

/* Takes back a stack whose pages have been discarded. */
void stackful_slab_return(stackful_slab* slab, char* bottom, size_t size);

STACKFUL_END_HIDDEN

#endif
