/*
 * Windows charges for committed pages whether they are touched or not. So a stack is committed only at its top, above
 * a PAGE_GUARD page. The switch makes it the thread's stack, which the system then grows as it does any other.
 */
#include "os.h"

#ifdef _WIN32
#include <windows.h>

/* Only the running stack grows, so this is also how much of a fresh stack may be written from another. */
enum { COMMITTED_AT_FIRST = 32 * 1024 };

static SRWLOCK lock = SRWLOCK_INIT;

void stackful_os_lock(void) { AcquireSRWLockExclusive(&lock); }

void stackful_os_unlock(void) { ReleaseSRWLockExclusive(&lock); }

size_t stackful_page_size(void) { return 4096; }

/* Nothing is accessible until it is committed. A page that the system commits to grow a stack gets this protection. */
void* stackful_os_reserve(size_t size) { return VirtualAlloc(NULL, size, MEM_RESERVE, PAGE_READWRITE); }

void stackful_os_unreserve(void* start, size_t size) {
  (void)size;
  VirtualFree(start, 0, MEM_RELEASE);
}

/* The pages stay committed: the context on this stack remembers how far down they are, and probes only below that. */
void stackful_os_discard(void* start, size_t size) {
  char* const end = (char*)start + size;
  MEMORY_BASIC_INFORMATION region;
  for (char* at = start; at < end && VirtualQuery(at, &region, sizeof region); at += region.RegionSize) {
    if (region.State != MEM_COMMIT || region.Protect != PAGE_READWRITE) continue;
    const size_t length = region.RegionSize < (size_t)(end - at) ? region.RegionSize : (size_t)(end - at);
    VirtualAlloc(at, length, MEM_RESET, PAGE_READWRITE);
    /* Unlocking pages that are not locked takes them out of the working set. */
    VirtualUnlock(at, length);
  }
}

bool stackful_os_commit(void* bottom, size_t size) {
  DWORD before;
  return VirtualAlloc(bottom, size, MEM_COMMIT, PAGE_READWRITE) &&
         VirtualProtect(bottom, size, PAGE_READWRITE, &before);
}

bool stackful_os_size_limit(size_t* limit, size_t* left) {
  MEMORYSTATUSEX status = {.dwLength = sizeof status};
  if (!GlobalMemoryStatusEx(&status)) return false;
  *limit = status.ullTotalVirtual;
  *left = status.ullAvailVirtual;
  return true;
}

void* stackful_os_map_slab(size_t size) { return stackful_os_reserve(size); }

void stackful_os_unmap_slab(void* start, size_t size) { stackful_os_unreserve(start, size); }

bool stackful_os_open_stack(char* bottom, size_t size, bool reopened) {
  (void)reopened;
  /* The system reports an overflow some pages before the bottom, which a small stack cannot spare. */
  if (size <= 2 * COMMITTED_AT_FIRST) return stackful_os_commit(bottom, size);
  char* const committed = bottom + size - COMMITTED_AT_FIRST;
  const size_t page = stackful_page_size();
  if (VirtualAlloc(committed, COMMITTED_AT_FIRST, MEM_COMMIT, PAGE_READWRITE) &&
      VirtualAlloc(committed - page, page, MEM_COMMIT, PAGE_READWRITE | PAGE_GUARD)) {
    return true;
  }
  stackful_os_close_stack(bottom, size);
  return false;
}

void stackful_os_close_stack(char* bottom, size_t size) { VirtualFree(bottom, size, MEM_DECOMMIT); }
#endif
