#ifndef STACKFUL_STACK_OS_POSIX_H
#define STACKFUL_STACK_OS_POSIX_H

#include <stddef.h>
#include <sys/mman.h>

/* Fresh pages in place of those at `start`, or anywhere if that is NULL. Returns NULL on failure. */
static inline void* map_stack_memory(void* start, size_t size, int protection) {
  int flags = MAP_PRIVATE | MAP_ANON | (start ? MAP_FIXED : 0);
#ifdef __linux__
  flags |= MAP_STACK | MAP_NORESERVE;
#endif
  void* memory = mmap(start, size, protection, flags, -1, 0);
  return memory == MAP_FAILED ? NULL : memory;
}

#endif
