/* Memory, mappings and refusals, as Linux accounts for them. */
#define _GNU_SOURCE
#include "check.h"

#ifdef __linux__
#include <pthread.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

enum { MANY = 100000, SKIPPED = 77 };
#define USUAL_SIZE (1200 * KIB)

static stackful_stack stacks[MANY];

/* The number that `format` finds in a file, or the count of its lines. */
static size_t scan(const char* path, const char* format) {
  FILE* file = fopen(path, "r");
  CHECK(file);
  size_t result = 0;
  for (char line[1024]; fgets(line, sizeof line, file) && !(format && sscanf(line, format, &result) == 1);) result++;
  fclose(file);
  return result;
}

static size_t resident(void) { return scan("/proc/self/smaps_rollup", "Anonymous: %zu") * KIB; }
static size_t reserved(void) { return scan("/proc/self/status", "VmSize: %zu") * KIB; }
static size_t writable(void) { return scan("/proc/self/status", "VmData: %zu") * KIB; }
static size_t page_tables(void) { return scan("/proc/self/status", "VmPTE: %zu") * KIB; }
static size_t mappings(void) { return scan("/proc/self/maps", NULL); }

static size_t fill(stackful_stack_kind kind, size_t size) {
  size_t count = 0;
  for (int error; count < MANY && (error = stackful_stack_allocate(&stacks[count], kind, size)) != ENOMEM; count++) {
    CHECK(error == 0);
  }
  return count;
}

static void release_every(size_t step) {
  for (size_t i = 0; i < MANY; i += step) stackful_stack_release(&stacks[i]);
}

CASE("limits", a_segmented_stack_costs_only_what_it_uses) {
  const size_t before = resident(), few_pages = 16 * stackful_page_size();
  stackful_pool* pool;
  stackful_stack stack;
  CHECK(stackful_pool_create(&pool, STACKFUL_STACK_SEGMENTED, 1024 * MIB, 1) == 0);
  CHECK(stackful_pool_allocate(pool, &stack) == 0);
  call_on(stack, descend, &(size_t){KIB});
  CHECK(resident() < before + few_pages);
  call_on(stack, descend, &(size_t){16 * MIB});
  CHECK(resident() > before + 15 * MIB);
  stackful_stack_trim(&stack, (char*)stack.top - 1);
  CHECK(resident() < before + few_pages);
  call_on(stack, descend, &(size_t){16 * MIB});
  stackful_pool_release(pool, &stack);
  CHECK(resident() < before + 64 * KIB + few_pages);
}

CASE("limits", a_released_stack_gives_its_memory_back_while_its_neighbours_live) {
  for (int kind = STACKFUL_STACK_STANDARD; kind <= STACKFUL_STACK_PROTECTED; kind++) {
    for (int i = 0; i < 40; i++) stacks[i] = allocate(kind, MIB);
    for (int i = 0; i < 40; i++) memset(bottom_of(stacks[i]), 1, MIB);
    const size_t full = resident();
    for (int i = 0; i < 40; i += 2) stackful_stack_release(&stacks[i]);
    CHECK(resident() < full - 19 * MIB);
    for (int i = 1; i < 40; i += 2) stackful_stack_release(&stacks[i]);
  }
}

CASE("markers", many_stacks_take_few_mappings_and_leave_nothing_behind) {
  enum { GUARD_INSTALL = 102 };
  void* page = mmap(NULL, 1, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  if (madvise(page, stackful_page_size(), GUARD_INSTALL) != 0) exit(SKIPPED);
  memset(stacks, 0, sizeof stacks);
  const size_t memory = resident(), size = reserved(), tables = page_tables();
  CHECK(fill(STACKFUL_STACK_PROTECTED, USUAL_SIZE) == MANY);
  CHECK(resident() < memory + MIB);
  release_every(2);
  CHECK(mappings() < 1000);
  release_every(1);
  CHECK(reserved() < size + MIB && page_tables() < tables + MIB);
}

CASE("mprotect", stacks_are_refused_while_mappings_remain_and_granted_again_after_release) {
  const size_t most = scan("/proc/sys/vm/max_map_count", "%zu");
  if (most > 2 * MANY) exit(SKIPPED);
  /* The rest of the process has mappings too. */
  for (int i = 0; i < 5000; i++) mmap(NULL, 1, i % 2 ? PROT_READ : PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  const size_t before = mappings(), count = fill(STACKFUL_STACK_PROTECTED, 4 * KIB);
  CHECK(mappings() < most - 3000 && mappings() > most - 6000);
  for (size_t i = 0; i < count; i += 8) ((char*)stacks[i].top)[-1] = 1;
  stackful_stack_release(&stacks[7]);
  stacks[7] = allocate(STACKFUL_STACK_PROTECTED, 4 * KIB);
  for (size_t i = 0; i < count; i++) {
    if (i % 100) stackful_stack_release(&stacks[i]);
  }
  CHECK(mappings() < before + count / 25);
  release_every(1);
  CHECK(fill(STACKFUL_STACK_PROTECTED, 4 * KIB) > count * 9 / 10);
}

static void limit_size(int resource, size_t size) { CHECK(setrlimit(resource, &(struct rlimit){size, size}) == 0); }

static void check_reserve(int resource, size_t (*used)(void)) {
  limit_size(resource, 1500 * MIB);
  /* Twice, since malloc takes its second lot of stacks from a heap that it keeps. */
  for (int round = 0; round < 6; round++) {
    const size_t count = fill(2 - round / 2, USUAL_SIZE);
    CHECK(count > 800 && count < MANY);
    void* rest = mmap(NULL, 100 * MIB, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    CHECK(rest != MAP_FAILED && munmap(rest, 100 * MIB) == 0);
    if (round < 5) CHECK(used() < 1270 * MIB);
    release_every(1);
  }
}

CASE("limits", stacks_are_refused_while_address_space_remains) { check_reserve(RLIMIT_AS, reserved); }

CASE("limits", a_limit_on_data_is_kept_clear_of_too) { check_reserve(RLIMIT_DATA, writable); }

CASE("limits", a_few_survivors_leave_room_for_stacks_of_another_size) {
  limit_size(RLIMIT_AS, 1500 * MIB);
  const size_t count = fill(STACKFUL_STACK_PROTECTED, USUAL_SIZE);
  for (size_t i = 0; i < count; i++) {
    if (i % 100) stackful_stack_release(&stacks[i]);
  }
  allocate(STACKFUL_STACK_SEGMENTED, 800 * MIB);
}

CASE("limits", a_small_address_space_still_holds_some_stacks) {
  limit_size(RLIMIT_AS, reserved() + 64 * MIB);
  CHECK(fill(STACKFUL_STACK_PROTECTED, USUAL_SIZE) > 20);
}

static void* yield_deep(stackful_shared_context* self, void* unused) {
  volatile char frame[2 * MIB];
  frame[0] = 42;
  stackful_shared_yield(self, unused);
  return (void*)(intptr_t)frame[0];
}

CASE("limits", a_shared_context_loses_nothing_when_its_copy_cannot_be_made) {
  stackful_shared_stack* stack;
  stackful_shared_context *first, *second;
  CHECK(stackful_shared_stack_create(&stack, 4 * MIB) == 0);
  CHECK(stackful_shared_create(&first, stack, yield_deep) == 0);
  CHECK(stackful_shared_create(&second, stack, yield_deep) == 0);
  CHECK(stackful_shared_resume(first, NULL, NULL) == 0);
  limit_size(RLIMIT_AS, reserved() + MIB);
  CHECK(stackful_shared_resume(second, NULL, NULL) == ENOMEM);
  void* result;
  CHECK(stackful_shared_resume(first, NULL, &result) == 0 && (intptr_t)result == 42);
  CHECK(stackful_shared_resume(second, NULL, NULL) == 0);
}

static void* allocate_for_ever(void* unused) {
  for (;;) {
    stackful_stack stack = allocate(STACKFUL_STACK_PROTECTED, 64 * KIB);
    stackful_stack_release(&stack);
    usleep(1);
  }
  return unused;
}

static void fork_and_allocate(void* unused) {
  (void)unused;
  const pid_t child = fork();
  if (child == 0) {
    alarm(20);
    allocate(STACKFUL_STACK_PROTECTED, 64 * KIB);
    _exit(0);
  }
  int status;
  CHECK(waitpid(child, &status, 0) == child && status == 0);
}

CASE("limits", a_child_forked_from_a_context_can_allocate_whatever_other_threads_were_doing) {
  pthread_t thread;
  CHECK(pthread_create(&thread, NULL, allocate_for_ever, NULL) == 0);
  const stackful_stack stack = allocate(STACKFUL_STACK_PROTECTED, 128 * KIB);
  for (int i = 0; i < 100; i++) call_on(stack, fork_and_allocate, NULL);
}
#endif
