#include <pthread.h>

#include "check.h"

static stackful_shared_stack* share(void) {
  stackful_shared_stack* stack;
  CHECK(stackful_shared_stack_create(&stack, 256 * KIB) == 0);
  return stack;
}

static stackful_shared_context* create(stackful_shared_stack* stack, stackful_shared_body body) {
  stackful_shared_context* context;
  CHECK(stackful_shared_create(&context, stack, body) == 0);
  return context;
}

static intptr_t resume(stackful_shared_context* context, intptr_t value) {
  void* result;
  CHECK(stackful_shared_resume(context, (void*)value, &result) == 0);
  return (intptr_t)result;
}

/* Yields its mark from `depth` frames down, each of which checks its own contents afterwards. */
static __attribute__((noinline)) intptr_t yield_from(stackful_shared_context* self, intptr_t depth, intptr_t mark) {
  volatile intptr_t frame[20];
  for (int i = 0; i < 20; i++) frame[i] = mark + depth + i;
  const intptr_t next = depth ? yield_from(self, depth - 1, mark) : (intptr_t)stackful_shared_yield(self, (void*)mark);
  for (int i = 0; i < 20; i++) CHECK(frame[i] == mark + depth + i);
  return next;
}

/* Each resume says how deep to go; a negative one ends it. */
static void* dive(stackful_shared_context* self, void* first) {
  const intptr_t mark = (intptr_t)first;
  for (intptr_t depth = 0; depth >= 0;) depth = yield_from(self, depth, mark);
  return (void*)-mark;
}

CASE("clean", shared_contexts_keep_their_frames_in_any_order_and_at_any_depth) {
  enum { COUNT = 12 };
  stackful_shared_stack* stack = share();
  stackful_shared_context* contexts[COUNT] = {0};
  uint32_t random = 1;
  for (int step = 0; step < 2000; step++) {
    random = random * 1664525 + 1013904223;
    const intptr_t i = (random >> 8) % COUNT, mark = 1000 * (i + 1), action = (random >> 16) % 64;
    if (!contexts[i]) {
      contexts[i] = create(stack, dive);
      CHECK(resume(contexts[i], mark) == mark);
    } else if (action > 1) {
      CHECK(resume(contexts[i], action % 4 ? action % 3 : action * 4) == mark);
    } else {
      if (action) CHECK(resume(contexts[i], -1) == -mark);
      CHECK(stackful_shared_done(contexts[i]) == action);
      CHECK(stackful_shared_destroy(contexts[i]) == 0);
      contexts[i] = NULL;
    }
  }
  for (int i = 0; i < COUNT; i++) CHECK(stackful_shared_destroy(contexts[i]) == 0);
  CHECK(stackful_shared_stack_destroy(stack) == 0);
}

static void* misuse(stackful_shared_context* self, void* sibling) {
  CHECK(stackful_shared_resume(self, NULL, NULL) == EBUSY);
  CHECK(stackful_shared_resume(sibling, NULL, NULL) == EBUSY);
  CHECK(stackful_shared_destroy(self) == EBUSY);
  return NULL;
}

CASE("clean", misuse_of_a_shared_stack_is_an_error_and_changes_nothing) {
  stackful_shared_stack* stack = NULL;
  CHECK(stackful_shared_stack_create(&stack, 0) == EINVAL);
  CHECK(stackful_shared_stack_create(&stack, SIZE_MAX) == ENOMEM && !stack);
  stack = share();
  stackful_shared_context *context = create(stack, misuse), *sibling = create(stack, dive);
  CHECK(stackful_shared_create(&context, stack, NULL) == EINVAL);
  CHECK(stackful_shared_stack_destroy(stack) == EBUSY);
  CHECK(stackful_shared_resume(context, sibling, NULL) == 0);
  CHECK(stackful_shared_resume(context, sibling, NULL) == EINVAL);
  CHECK(resume(sibling, 5) == 5);
  CHECK(stackful_shared_destroy(context) == 0 && stackful_shared_destroy(sibling) == 0);
  CHECK(stackful_shared_stack_destroy(stack) == 0);
}

static void resume_diver(void* diver) { CHECK(resume(diver, 3) == 3); }

static void* nest(stackful_shared_context* self, void* diver) {
  for (;;) {
    stackful_stack own = allocate(STACKFUL_STACK_PROTECTED, 128 * KIB);
    resume_diver(diver);
    call_on(own, resume_diver, diver);
    stackful_stack_release(&own);
    stackful_shared_yield(self, NULL);
  }
  return NULL;
}

static void* resume_on_thread(void* context) { return (void*)resume(context, 0); }

CASE("clean", shared_contexts_nest_with_others_and_change_threads) {
  stackful_shared_stack *outer = share(), *inner = share();
  stackful_shared_context *contexts[] = {create(outer, nest), create(outer, nest)}, *diver = create(inner, dive);
  for (int i = 0; i < 2; i++) resume(contexts[i], (intptr_t)diver);
  for (int i = 0; i < 4; i++) {
    pthread_t thread;
    CHECK(pthread_create(&thread, NULL, resume_on_thread, contexts[i % 2]) == 0 && pthread_join(thread, NULL) == 0);
  }
  for (int i = 0; i < 2; i++) CHECK(stackful_shared_destroy(contexts[i]) == 0);
  CHECK(resume(diver, -1) == -3 && stackful_shared_destroy(diver) == 0);
  CHECK(stackful_shared_stack_destroy(outer) == 0 && stackful_shared_stack_destroy(inner) == 0);
}

CASE("aborts", yielding_a_shared_context_that_is_not_running_aborts) {
  stackful_shared_yield(create(share(), dive), NULL);
}
