/* Native coroutines for addon authors: context switching and stacks. Plain C, usable from C++. */
#ifndef STACKFUL_H
#define STACKFUL_H

#include <stddef.h>

#ifdef __cplusplus
extern "C" {
#endif

/* A suspended context. It is used up by the jump that continues it. */
typedef struct stackful_frame* stackful_context;

/* What a context receives when it is continued: who came, and with what. */
typedef struct stackful_transfer {
  stackful_context from;
  void* data;
} stackful_transfer;

/* Prepares the `size` bytes below `top` to run `entry`, which must never return. */
stackful_context stackful_make(void* top, size_t size, void (*entry)(stackful_transfer));

/* Continues `to`; returns when some context continues this one. */
stackful_transfer stackful_jump(stackful_context to, void* data);

/* As stackful_jump, and gives the caller its floating-point modes back when it is continued. */
stackful_transfer stackful_jump_fpu(stackful_context to, void* data);

/* As stackful_jump, but first runs `fn` on the stack of `to`, which receives what `fn` returns. */
stackful_transfer stackful_ontop(stackful_context to, void* data, stackful_transfer (*fn)(stackful_transfer));

typedef enum stackful_stack_kind {
  STACKFUL_STACK_STANDARD,  /* from malloc, with no guard */
  STACKFUL_STACK_PROTECTED, /* a guard region lies below it */
  STACKFUL_STACK_SEGMENTED  /* guarded, and meant to be large: committed on demand, given back by trimming */
} stackful_stack_kind;

/* The usable bytes are [top - size, top). `top` is page-aligned, and `size` is a whole number of pages. */
typedef struct stackful_stack {
  void* top;
  size_t size;
  stackful_stack_kind kind;
  void* owner; /* private */
} stackful_stack;

size_t stackful_page_size(void);

/* Returns 0, or an errno value and leaves `stack` alone. `size` is rounded up to whole pages. Thread-safe. */
int stackful_stack_allocate(stackful_stack* stack, stackful_stack_kind kind, size_t size);

/* Gives the stack's memory back to the system. Thread-safe. */
void stackful_stack_release(stackful_stack* stack);

/* Gives back the whole pages below `keep_from`. They stay usable, and their contents are lost. */
void stackful_stack_trim(const stackful_stack* stack, const void* keep_from);

#ifdef __cplusplus
}
#endif

#endif
