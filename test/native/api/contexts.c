#include <pthread.h>
#include <setjmp.h>

#include "check.h"

static void double_each(stackful_transfer transfer) {
  for (;;) transfer = stackful_jump_fpu(transfer.from, (void*)((intptr_t)transfer.data * 2));
}

CASE("clean", values_pass_both_ways_on_every_kind_of_stack) {
  for (int kind = STACKFUL_STACK_STANDARD; kind <= STACKFUL_STACK_SEGMENTED; kind++) {
    stackful_stack stack = allocate(kind, 128 * KIB);
    stackful_transfer back = {stackful_make(stack.top, stack.size, double_each), NULL};
    for (intptr_t i = 0; i < 100; i++) {
      back = stackful_jump(back.from, (void*)i);
      CHECK((intptr_t)back.data == 2 * i);
    }
    stackful_stack_release(&stack);
  }
}

static char* ontop_frame;

static stackful_transfer add_one(stackful_transfer transfer) {
  ontop_frame = __builtin_frame_address(0);
  return (stackful_transfer){transfer.from, (void*)((intptr_t)transfer.data + 1)};
}

CASE("clean", ontop_runs_on_the_target_whether_fresh_or_suspended) {
  stackful_stack stack = allocate(STACKFUL_STACK_PROTECTED, 128 * KIB);
  stackful_transfer back = {stackful_make(stack.top, stack.size, double_each), NULL};
  for (intptr_t i = 0; i < 3; i++) {
    ontop_frame = NULL;
    back = stackful_ontop(back.from, (void*)i, add_one);
    CHECK((intptr_t)back.data == 2 * (i + 1));
    CHECK(ontop_frame > bottom_of(stack) && ontop_frame < (char*)stack.top);
  }
  stackful_stack_release(&stack);
}

static stackful_transfer release_sender(stackful_transfer transfer) {
  stackful_stack_release(transfer.data);
  return (stackful_transfer){NULL, NULL};
}

static void end_and_release(stackful_transfer transfer) {
  stackful_ontop(transfer.from, transfer.data, release_sender);
}

CASE("clean", a_context_can_release_its_own_stack_through_ontop) {
  for (int i = 0; i < 20; i++) {
    stackful_stack stack = allocate(i % 3, 128 * KIB);
    CHECK(stackful_jump(stackful_make(stack.top, stack.size, end_and_release), &stack).from == NULL);
    CHECK(stack.top == NULL);
  }
}

static void suspend_among_arrays(stackful_transfer transfer) {
  char first[100], second[100];
  stackful_jump(stackful_jump(transfer.from, first).from, second);
}

CASE("clean", memory_of_your_own_is_ordinary_again_once_forgotten) {
  char* memory = malloc(128 * KIB);
  for (size_t i = 0; i < 3; i++) {
    const size_t size = 128 * KIB - 40 * i;
    stackful_jump(stackful_make(memory + size, size, suspend_among_arrays), NULL);
  }
  stackful_forget(memory + 128 * KIB, 128 * KIB);
  for (volatile char* at = memory; at < memory + 128 * KIB; at++) *at = 0;
  free(memory);
}

static __attribute__((noinline)) void suspend_below(stackful_context caller, int depth) {
  volatile int kept = depth;
  if (depth > 0) suspend_below(caller, depth - 1);
  if (kept == 0) stackful_jump(caller, NULL);
}

static void suspend_deep(stackful_transfer transfer) { suspend_below(transfer.from, 4000); }

/* ThreadSanitizer's record of calls overflows if these all count as one thread's. */
CASE("clean", contexts_can_be_abandoned_deep_in_calls) {
  stackful_stack stack = allocate(STACKFUL_STACK_PROTECTED, 2 * MIB);
  for (int i = 0; i < 100; i++) stackful_jump(stackful_make(stack.top, stack.size, suspend_deep), NULL);
  stackful_stack_release(&stack);
}

#ifndef _WIN32
static __attribute__((noinline)) void bail_out(jmp_buf target) {
  volatile char frame[200];
  frame[0] = 1;
  longjmp(target, frame[0]);
}

/* AddressSanitizer cleans up after a longjmp only if it knows which stack is in use. */
static void jump_within(void* unused) {
  (void)unused;
  jmp_buf target;
  if (!setjmp(target)) bail_out(target);
  descend(&(size_t){20 * KIB});
}

CASE("clean", longjmp_works_inside_a_context_and_after_it) {
  stackful_stack stack = allocate(STACKFUL_STACK_PROTECTED, 128 * KIB);
  call_on(stack, jump_within, NULL);
  jump_within(NULL);
  stackful_stack_release(&stack);
}
#endif

static void hold_memory(stackful_transfer transfer) {
  void* volatile memory = malloc(1234);
  stackful_jump(transfer.from, NULL);
  free(memory);
}

CASE("clean", what_a_suspended_context_holds_has_not_leaked) {
  static stackful_stack stack;
  stack = allocate(STACKFUL_STACK_PROTECTED, 128 * KIB);
  stackful_jump(stackful_make(stack.top, stack.size, hold_memory), NULL);
}

enum { THREADS = 4, TRAVELLERS = 8, HOPS = 20 };

static _Thread_local int thread_number;

/* A function of its own, since a compiler may keep a thread-local's address across a jump. */
static int read_thread_number(void) { return thread_number; }
static int (*volatile current_thread)(void) = read_thread_number;

static void sum_thread_numbers(stackful_transfer transfer) {
  for (intptr_t sum = 0;;) transfer = stackful_jump(transfer.from, (void*)(sum += current_thread()));
}

static stackful_transfer travellers[TRAVELLERS];
static int round_number;

static void* carry(void* number) {
  thread_number = (int)(intptr_t)number + 1;
  for (int i = (thread_number + round_number) % THREADS; i < TRAVELLERS; i += THREADS) {
    travellers[i] = stackful_jump(travellers[i].from, NULL);
  }
  return NULL;
}

static void on_threads(void* (*work)(void*)) {
  pthread_t threads[THREADS];
  for (intptr_t i = 0; i < THREADS; i++) CHECK(pthread_create(&threads[i], NULL, work, (void*)i) == 0);
  for (int i = 0; i < THREADS; i++) CHECK(pthread_join(threads[i], NULL) == 0);
}

CASE("clean", a_context_can_be_resumed_on_another_thread) {
  stackful_stack stacks[TRAVELLERS];
  for (int i = 0; i < TRAVELLERS; i++) {
    stacks[i] = allocate(STACKFUL_STACK_PROTECTED, 128 * KIB);
    travellers[i].from = stackful_make(stacks[i].top, stacks[i].size, sum_thread_numbers);
  }
  for (round_number = 0; round_number < HOPS; round_number++) on_threads(carry);
  for (int i = 0; i < TRAVELLERS; i++) {
    CHECK((intptr_t)travellers[i].data == HOPS * (1 + THREADS) / 2);
    stackful_stack_release(&stacks[i]);
  }
}

static stackful_pool* pool;

static void* churn(void* number) {
  for (int i = 0; i < 40; i++) {
    stackful_stack stacks[3] = {allocate(STACKFUL_STACK_STANDARD, 64 * KIB),
                                allocate(STACKFUL_STACK_PROTECTED, 64 * KIB)};
    CHECK(stackful_pool_allocate(pool, &stacks[2]) == 0);
    for (int j = 0; j < 3; j++) ((void**)stacks[j].top)[-1] = number;
    for (int j = 0; j < 3; j++) CHECK(((void* volatile*)stacks[j].top)[-1] == number);
    if (i % 10 == 0) call_on(stacks[2], descend, &(size_t){KIB});
    for (int j = 0; j < 3; j++) stackful_pool_release(pool, &stacks[j]);
  }
  return NULL;
}

CASE("clean", threads_can_allocate_and_share_a_pool) {
  CHECK(stackful_pool_create(&pool, STACKFUL_STACK_PROTECTED, 128 * KIB, 2) == 0);
  on_threads(churn);
  stackful_pool_destroy(pool);
}
