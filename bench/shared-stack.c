/* Parks `count` contexts with a shallow body, on one shared stack or on a stack each, and prints what that costs. */
#include <stackful.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

enum { STACK_SIZE = 64 * 1024, ROUNDS = 5 };

static stackful_shared_stack* shared;

static void check(int error) {
  if (!error) return;
  fprintf(stderr, "%s\n", strerror(error));
  exit(1);
}

static double nanoseconds(void) {
  struct timespec now;
  clock_gettime(CLOCK_MONOTONIC, &now);
  return (double)now.tv_sec * 1e9 + (double)now.tv_nsec;
}

/* Resident memory and page tables, so malloc's overhead is counted too. */
static double bytes_in_use(void) {
  FILE* status = fopen("/proc/self/status", "r");
  double total = 0, kib;
  for (char line[256]; fgets(line, sizeof line, status);) {
    if (sscanf(line, "VmRSS: %lf", &kib) == 1 || sscanf(line, "VmPTE: %lf", &kib) == 1) total += kib * 1024;
  }
  fclose(status);
  return total;
}

static void* count_shared(stackful_shared_context* self, void* first) {
  for (intptr_t calls = 1;; calls++) stackful_shared_yield(self, (void*)calls);
  return first;
}

static void count_own(stackful_transfer transfer) {
  for (intptr_t calls = 1;; calls++) transfer = stackful_jump(transfer.from, (void*)calls);
}

static void* create(void) {
  if (shared) {
    stackful_shared_context* context;
    check(stackful_shared_create(&context, shared, count_shared));
    return context;
  }
  stackful_stack stack;
  check(stackful_stack_allocate(&stack, STACKFUL_STACK_PROTECTED, STACK_SIZE));
  return stackful_make(stack.top, stack.size, count_own);
}

static void resume(void** context, intptr_t expected) {
  stackful_transfer back;
  if (shared) {
    check(stackful_shared_resume(*context, NULL, &back.data));
  } else {
    back = stackful_jump(*context, NULL);
    *context = back.from;
  }
  if ((intptr_t)back.data != expected) abort();
}

int main(int argc, char** argv) {
  if (argc != 3) return 2;
  if (strcmp(argv[1], "shared") == 0) check(stackful_shared_stack_create(&shared, STACK_SIZE));
  const size_t count = (size_t)atol(argv[2]);
  void** contexts = malloc(count * sizeof *contexts);

  const double before = bytes_in_use(), start = nanoseconds();
  for (size_t i = 0; i < count; i++) {
    contexts[i] = create();
    resume(&contexts[i], 1);
  }
  const double created = nanoseconds();
  for (intptr_t round = 0; round < ROUNDS; round++) {
    for (size_t i = 0; i < count; i++) resume(&contexts[i], round + 2);
  }
  const double end = nanoseconds();
  printf("{\"bytes\":%f,\"start\":%f,\"turn\":%f}\n", (bytes_in_use() - before) / count, (created - start) / count,
         (end - created) / count / ROUNDS);
  return 0;
}
