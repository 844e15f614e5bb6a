/* What all systems but Windows have in common. */
#ifndef _GNU_SOURCE
#define _GNU_SOURCE
#endif
#include "os.h"

#ifndef _WIN32
#include <pthread.h>
#include <unistd.h>

#include "os_posix.h"

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;

void stackful_os_lock(void) { pthread_mutex_lock(&lock); }

void stackful_os_unlock(void) { pthread_mutex_unlock(&lock); }

__attribute__((constructor)) static void hold_lock_across_fork(void) {
  pthread_atfork(stackful_os_lock, stackful_os_unlock, stackful_os_unlock);
}

size_t stackful_page_size(void) { return (size_t)sysconf(_SC_PAGESIZE); }

void* stackful_os_reserve(size_t size) { return map_stack_memory(NULL, size, PROT_NONE); }

void stackful_os_unreserve(void* start, size_t size) { munmap(start, size); }

bool stackful_os_commit(void* bottom, size_t size) {
  (void)bottom;
  (void)size;
  return true;
}
#endif
