/* What Valgrind, AddressSanitizer and ThreadSanitizer are told. Each hook has an empty twin for when its tool is off.
 */
#ifndef STACKFUL_STACK_ANNOUNCE_H
#define STACKFUL_STACK_ANNOUNCE_H

#include "../include/stackful.h"

/* ThreadSanitizer would see a hook that is a real call begin on one fiber and end on another. */
#define HOOK static inline __attribute__((always_inline, unused))

/* What the sanitizers know a context by. A thread's own context starts as zeroes, and is filled in when it leaves. */
typedef struct identity {
  const void* bottom;
  size_t size;
  void* fake_stack;
  void* fiber;
} identity;

#ifdef STACKFUL_ASAN
#include <sanitizer/asan_interface.h>
#include <sanitizer/lsan_interface.h>

HOOK void asan_leave(identity* self, const identity* to) {
  __sanitizer_start_switch_fiber(&self->fake_stack, to->bottom, to->size);
}
HOOK void asan_arrive(const identity* self, identity* from) {
  __sanitizer_finish_switch_fiber(self->fake_stack, &from->bottom, &from->size);
}
/* A fake stack is freed only by leaving its context for good, so this pretends to go there and do that. */
HOOK void asan_end(const identity* ended) {
  if (!ended->fake_stack) return;
  void* own;
  const void* bottom;
  size_t size;
  __sanitizer_start_switch_fiber(&own, ended->bottom, ended->size);
  __sanitizer_finish_switch_fiber(ended->fake_stack, &bottom, &size);
  __sanitizer_start_switch_fiber(NULL, bottom, size);
  __sanitizer_finish_switch_fiber(own, NULL, NULL);
}
HOOK void asan_unpoison(const void* start, size_t size) { __asan_unpoison_memory_region(start, size); }
/* What only a suspended context points to has not leaked. */
HOOK void asan_add_stack(const void* bottom, size_t size) { __lsan_register_root_region(bottom, size); }
HOOK void asan_remove_stack(const void* bottom, size_t size) { __lsan_unregister_root_region(bottom, size); }
#else
HOOK void asan_leave(identity* self, const identity* to) { (void)self, (void)to; }
HOOK void asan_arrive(const identity* self, identity* from) { (void)self, (void)from; }
HOOK void asan_end(const identity* ended) { (void)ended; }
HOOK void asan_unpoison(const void* start, size_t size) { (void)start, (void)size; }
HOOK void asan_add_stack(const void* bottom, size_t size) { (void)bottom, (void)size; }
HOOK void asan_remove_stack(const void* bottom, size_t size) { (void)bottom, (void)size; }
#endif

#ifdef STACKFUL_TSAN
#include <sanitizer/tsan_interface.h>

/* A fiber is costly, so a context gets one only when it first runs. */
HOOK void tsan_leave(identity* self, identity* to) {
  if (!to->fiber) to->fiber = __tsan_create_fiber(0);
  self->fiber = __tsan_get_current_fiber();
  __tsan_switch_to_fiber(to->fiber, 0);
}
HOOK void tsan_end(const identity* ended) {
  if (ended->fiber) __tsan_destroy_fiber(ended->fiber);
}
#else
HOOK void tsan_leave(identity* self, identity* to) { (void)self, (void)to; }
HOOK void tsan_end(const identity* ended) { (void)ended; }
#endif

#ifdef STACKFUL_VALGRIND
#include <valgrind/memcheck.h>

HOOK unsigned valgrind_add_stack(const char* bottom, size_t size) {
  return VALGRIND_STACK_REGISTER(bottom, bottom + size);
}
HOOK void valgrind_remove_stack(unsigned id) { VALGRIND_STACK_DEREGISTER(id); }
HOOK void valgrind_undefine(const void* start, size_t size) { (void)VALGRIND_MAKE_MEM_UNDEFINED(start, size); }
#else
HOOK unsigned valgrind_add_stack(const char* bottom, size_t size) { return (void)bottom, (void)size, 0; }
HOOK void valgrind_remove_stack(unsigned id) { (void)id; }
HOOK void valgrind_undefine(const void* start, size_t size) { (void)start, (void)size; }
#endif

#ifdef STACKFUL_ANNOUNCED
STACKFUL_BEGIN_HIDDEN
/* Notes which context this thread runs next, and returns the one that it runs now. */
identity* stackful_announce_running(identity* next);
STACKFUL_END_HIDDEN
#else
HOOK identity* stackful_announce_running(identity* next) { return next; }
#endif

/* The range holds no frames any more, whatever they left marked in it. */
HOOK void announce_blank(const void* start, size_t size) {
  asan_unpoison(start, size);
  valgrind_undefine(start, size);
}

/* Returns an id for announce_stack_gone. */
HOOK unsigned announce_stack(const char* bottom, size_t size) {
  asan_add_stack(bottom, size);
  return valgrind_add_stack(bottom, size);
}

HOOK void announce_stack_gone(unsigned id, const void* bottom, size_t size) {
  valgrind_remove_stack(id);
  asan_remove_stack(bottom, size);
  announce_blank(bottom, size);
}

/* The last thing before a jump, and the first thing after one. */
HOOK void announce_leave(identity* self, identity* to) {
  asan_leave(self, to);
  tsan_leave(self, to);
}

HOOK void announce_arrive(const identity* self, identity* from) { asan_arrive(self, from); }

/* The context, which is not running, will never run again. */
HOOK void announce_end(const identity* ended) {
  asan_end(ended);
  tsan_end(ended);
}

#endif
