/* Stacks with one mapping each. */
#define _GNU_SOURCE
#include <errno.h>
#include <stdint.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

#include "../include/stackful.h"

enum { GUARD_SIZE = 64 * 1024 };

size_t stackful_page_size(void) { return (size_t)sysconf(_SC_PAGESIZE); }

int stackful_stack_allocate(stackful_stack* stack, stackful_stack_kind kind, size_t size) {
  const size_t page = stackful_page_size();
  if (size == 0 || size > SIZE_MAX / 2 + SIZE_MAX / 4) return EINVAL;
  size = (size + page - 1) / page * page;
  char* bottom;
  if (kind == STACKFUL_STACK_STANDARD) {
    void* memory;
    if (posix_memalign(&memory, page, size) != 0) return ENOMEM;
    bottom = memory;
  } else {
    char* memory =
        mmap(NULL, GUARD_SIZE + size, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE | MAP_STACK, -1, 0);
    if (memory == MAP_FAILED) return ENOMEM;
    bottom = memory + GUARD_SIZE;
    if (mprotect(bottom, size, PROT_READ | PROT_WRITE) != 0) {
      munmap(memory, GUARD_SIZE + size);
      return ENOMEM;
    }
  }
  *stack = (stackful_stack){bottom + size, size, kind, NULL};
  return 0;
}

void stackful_stack_release(stackful_stack* stack) {
  char* bottom = (char*)stack->top - stack->size;
  if (stack->kind == STACKFUL_STACK_STANDARD) {
    free(bottom);
  } else {
    munmap(bottom - GUARD_SIZE, GUARD_SIZE + stack->size);
  }
}

void stackful_stack_trim(const stackful_stack* stack, const void* keep_from) {
  char* bottom = (char*)stack->top - stack->size;
  const size_t page = stackful_page_size();
  madvise(bottom, (size_t)((const char*)keep_from - bottom) / page * page, MADV_DONTNEED);
}
