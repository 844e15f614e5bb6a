/* A budget of mappings that keeps the process well below vm.max_map_count. Called with the lock held. */
#ifndef STACKFUL_STACK_LINUX_LIMITS_H
#define STACKFUL_STACK_LINUX_LIMITS_H

#include "os.h"

STACKFUL_BEGIN_HIDDEN

bool stackful_take_mappings(size_t count);
void stackful_return_mappings(size_t count);

STACKFUL_END_HIDDEN

#endif
