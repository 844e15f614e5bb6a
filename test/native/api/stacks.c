#include "check.h"

CASE("clean", stacks_of_any_size_are_whole_pages_and_never_overlap) {
  enum { COUNT = 300 };
  static stackful_stack stacks[COUNT];
  const size_t page = stackful_page_size();
  uint32_t random = 1;
  for (int step = 0; step < 5 * COUNT; step++) {
    random = random * 1664525 + 1013904223;
    stackful_stack* stack = &stacks[(random >> 8) % COUNT];
    stackful_stack_release(stack);
    const size_t size = 1 + (random >> 12) % (step % 2 ? 20 * KIB : 600 * KIB);
    *stack = allocate(step % 3, size);
    CHECK((uintptr_t)stack->top % page == 0 && stack->size % page == 0);
    CHECK(stack->size >= size && stack->size < size + page);
    ((char*)stack->top)[-1] = 1;
    const size_t guard = stack->kind == STACKFUL_STACK_STANDARD ? 0 : 64 * KIB;
    for (stackful_stack* other = stacks; other < stacks + COUNT; other++) {
      if (other == stack || !other->top) continue;
      CHECK((char*)other->top <= bottom_of(*stack) - guard || bottom_of(*other) >= (char*)stack->top);
    }
  }
  for (int i = 0; i < COUNT; i++) stackful_stack_release(&stacks[i]);
}

CASE("clean", a_bad_request_is_an_error_and_changes_nothing) {
  stackful_stack stack = {.size = 7};
  stackful_pool* pool = NULL;
  for (int kind = STACKFUL_STACK_STANDARD; kind <= STACKFUL_STACK_SEGMENTED; kind++) {
    CHECK(stackful_stack_allocate(&stack, kind, 0) == EINVAL);
    CHECK(stackful_stack_allocate(NULL, kind, KIB) == EINVAL);
    CHECK(stackful_stack_allocate(&stack, kind, SIZE_MAX) == ENOMEM);
    CHECK(stackful_stack_allocate(&stack, kind, SIZE_MAX - 64 * KIB) == ENOMEM);
    if (sizeof(size_t) == 8) CHECK(stackful_stack_allocate(&stack, kind, SIZE_MAX / 2) == ENOMEM);
    CHECK(stackful_pool_create(&pool, kind, 0, 1) == EINVAL);
    CHECK(stackful_pool_create(&pool, kind, SIZE_MAX, 1) == ENOMEM);
    CHECK(stackful_pool_create(&pool, kind, KIB, SIZE_MAX) == ENOMEM);
  }
  CHECK(stackful_stack_allocate(&stack, 3, KIB) == EINVAL);
  CHECK(stackful_pool_create(&pool, 3, KIB, 1) == EINVAL);
  CHECK(!stack.top && stack.size == 7 && !pool);
}

CASE("clean", releasing_twice_does_nothing) {
  stackful_stack stack = allocate(STACKFUL_STACK_STANDARD, KIB);
  stackful_stack_release(&stack);
  CHECK(!stack.top);
  stackful_stack_release(&stack);
  stackful_pool_release(NULL, &stack);
}

CASE("clean", a_stack_grows_on_demand_and_again_after_trimming) {
  for (int kind = STACKFUL_STACK_STANDARD; kind <= STACKFUL_STACK_SEGMENTED; kind++) {
    stackful_stack stack = allocate(kind, MIB);
    for (size_t depth = 300 * KIB; depth <= 900 * KIB; depth += 300 * KIB) {
      call_on(stack, descend, &depth);
      stackful_stack_trim(&stack, stack.top);
    }
    stackful_stack_release(&stack);
  }
}

CASE("clean", trimming_keeps_all_from_the_given_address_up) {
  stackful_stack stack = allocate(STACKFUL_STACK_SEGMENTED, MIB);
  char* kept = (char*)stack.top - 5000;
  memset(kept, 7, 5000);
  stackful_stack_trim(&stack, kept);
  stackful_stack_trim(&stack, NULL);
  stackful_stack_trim(&stack, (char*)stack.top + 1);
  for (int i = 0; i < 5000; i++) CHECK(kept[i] == 7);
  stackful_stack_release(&stack);
}

CASE("clean", a_pool_reuses_its_own_stacks_up_to_its_capacity) {
  stackful_pool* pool;
  CHECK(stackful_pool_create(&pool, STACKFUL_STACK_PROTECTED, 100 * KIB + 1, 2) == 0);
  stackful_stack stacks[3], foreign = allocate(STACKFUL_STACK_PROTECTED, KIB);
  stackful_pool_release(pool, &foreign);
  for (int i = 0; i < 3; i++) {
    CHECK(stackful_pool_allocate(pool, &stacks[i]) == 0 && stacks[i].size > 100 * KIB);
    ((char*)stacks[i].top)[-1] = (char)(i + 1);
  }
  for (int i = 0; i < 3; i++) stackful_pool_release(pool, &stacks[i]);
  for (int i = 0; i < 3; i++) {
    CHECK(stackful_pool_allocate(pool, &stacks[i]) == 0);
    CHECK(((char*)stacks[i].top)[-1] == 2 - i);
  }
  stackful_pool_release(pool, &stacks[0]);
  stackful_pool_destroy(pool);
  call_on(stacks[1], descend, &(size_t){50 * KIB});
  for (int i = 0; i < 3; i++) stackful_stack_release(&stacks[i]);
}

/* The stack has neighbours, and its slot has been used before. */
static void touch_below(stackful_stack_kind kind, size_t distance) {
  stackful_stack stack;
  for (int i = 0; i < 6; i++) stack = allocate(kind, 64 * KIB);
  stackful_stack_release(&stack);
  stack = allocate(kind, 64 * KIB);
  stackful_stack_trim(&stack, stack.top);
  volatile char* bottom = bottom_of(stack);
  *bottom = 1;
  fputs("at the guard\n", stderr);
  fflush(stderr);
  *(bottom - distance) = 1;
}

CASE("faults", the_guard_begins_right_below_a_protected_stack) { touch_below(STACKFUL_STACK_PROTECTED, 1); }

CASE("faults", the_guard_is_64_kib_wide) { touch_below(STACKFUL_STACK_PROTECTED, 64 * KIB); }

CASE("faults", a_segmented_stack_has_a_guard) { touch_below(STACKFUL_STACK_SEGMENTED, 1); }
