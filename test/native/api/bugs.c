/* Deliberate bugs inside contexts. Each case is tagged with the tool that must find it. */
#include <pthread.h>

#include "check.h"

static void on_a_stack(void (*body)(void*), void* data) {
  call_on(allocate(STACKFUL_STACK_PROTECTED, 128 * KIB), body, data);
}

static void overrun_array(void* unused) {
  (void)unused;
  char array[16];
  volatile char* volatile pointer = array;
  pointer[sizeof array] = 1;
}

CASE("address", an_overrun_inside_a_context_is_found) { on_a_stack(overrun_array, NULL); }

static void* branch_on_unset_local(stackful_shared_context* self, void* unused) {
  int array[16];
  volatile int* volatile pointer = array;
  stackful_shared_yield(self, unused);
  if (pointer[8] == 42) puts("by chance");
  return NULL;
}

CASE("valgrind", an_unset_local_is_still_found_after_being_copied) {
  static stackful_shared_stack* stack;
  static stackful_shared_context* contexts[2];
  CHECK(stackful_shared_stack_create(&stack, 128 * KIB) == 0);
  for (int i = 0; i < 2; i++) CHECK(stackful_shared_create(&contexts[i], stack, branch_on_unset_local) == 0);
  for (int i = 0; i < 3; i++) CHECK(stackful_shared_resume(contexts[i % 2], NULL, NULL) == 0);
}

static int arrived;

/* Relaxed atomics make the threads meet, and order nothing. */
static void write_unguarded(void* target) {
  const int turn = __atomic_fetch_add(&arrived, 1, __ATOMIC_RELAXED);
  while (__atomic_load_n(&arrived, __ATOMIC_RELAXED) < 2 + turn) continue;
  *(volatile int*)target = turn;
  __atomic_fetch_add(&arrived, 1, __ATOMIC_RELAXED);
}

static void* race(void* target) {
  on_a_stack(write_unguarded, target);
  return NULL;
}

CASE("thread", a_race_between_contexts_on_two_threads_is_found) {
  static int target;
  pthread_t thread;
  CHECK(pthread_create(&thread, NULL, race, &target) == 0);
  race(&target);
  pthread_join(thread, NULL);
}
