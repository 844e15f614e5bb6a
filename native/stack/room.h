/* Keeps address space free for the rest of the process, which dies if it runs out. Called with the lock held. */
#ifndef STACKFUL_STACK_ROOM_H
#define STACKFUL_STACK_ROOM_H

#include "os.h"

STACKFUL_BEGIN_HIDDEN

/* Whether stacks may take `size` more bytes. `reusing` says that they may well come from what malloc has kept. */
bool stackful_take_room(size_t size, bool reusing);
void stackful_return_room(size_t size);

/* The most that should be taken ahead of need, since one stack may keep it all from other uses. */
size_t stackful_room_to_spare(void);

STACKFUL_END_HIDDEN

#endif
