/* Keeps released stacks of one kind and size, so that reusing one makes no system call and meets no page fault. */
#include <errno.h>
#include <stdint.h>
#include <stdlib.h>

#include "os.h"

/* What an idle segmented stack keeps of its memory. */
enum { SEGMENT_KEPT = 64 * 1024 };

struct stackful_pool {
  stackful_stack_kind kind;
  size_t size, capacity, count;
  stackful_stack idle[];
};

int stackful_pool_create(stackful_pool** pool, stackful_stack_kind kind, size_t size, size_t capacity) {
  if (!pool || (unsigned)kind > STACKFUL_STACK_SEGMENTED || size == 0) return EINVAL;
  if (size > SIZE_MAX / 2 || capacity > SIZE_MAX / 4 / sizeof(stackful_stack)) return ENOMEM;
  stackful_pool* created = malloc(sizeof *created + capacity * sizeof(stackful_stack));
  if (!created) return ENOMEM;
  const size_t page = stackful_page_size();
  *created = (stackful_pool){.kind = kind, .size = (size + page - 1) / page * page, .capacity = capacity};
  *pool = created;
  return 0;
}

int stackful_pool_allocate(stackful_pool* pool, stackful_stack* stack) {
  if (!pool || !stack) return EINVAL;
  stackful_os_lock();
  const bool found = pool->count > 0;
  if (found) *stack = pool->idle[--pool->count];
  stackful_os_unlock();
  return found ? 0 : stackful_stack_allocate(stack, pool->kind, pool->size);
}

void stackful_pool_release(stackful_pool* pool, stackful_stack* stack) {
  if (!stack || !stack->top) return;
  stackful_stack released = *stack;
  *stack = (stackful_stack){0};
  bool kept = false;
  if (pool && released.kind == pool->kind && released.size == pool->size) {
    stackful_forget(released.top, released.size);
    if (released.kind == STACKFUL_STACK_SEGMENTED && released.size > SEGMENT_KEPT) {
      stackful_stack_trim(&released, (char*)released.top - SEGMENT_KEPT);
    }
    stackful_os_lock();
    kept = pool->count < pool->capacity;
    if (kept) pool->idle[pool->count++] = released;
    stackful_os_unlock();
  }
  if (!kept) stackful_stack_release(&released);
}

void stackful_pool_destroy(stackful_pool* pool) {
  if (!pool) return;
  while (pool->count > 0) stackful_stack_release(&pool->idle[--pool->count]);
  free(pool);
}
