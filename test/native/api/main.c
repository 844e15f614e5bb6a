#include "check.h"

static struct {
  const char *tag, *name;
  void (*run)(void);
} cases[64];
static size_t count;

void add(const char* tag, const char* name, void (*run)(void)) {
  CHECK(count < sizeof cases / sizeof *cases);
  cases[count].tag = tag;
  cases[count].name = name;
  cases[count++].run = run;
}

void fail(const char* file, int line, const char* condition) {
  fprintf(stderr, "%s:%d: failed: %s\n", file, line, condition);
  fflush(stderr);
  _Exit(1);
}

stackful_stack allocate(stackful_stack_kind kind, size_t size) {
  stackful_stack stack;
  CHECK(stackful_stack_allocate(&stack, kind, size) == 0);
  return stack;
}

typedef struct call {
  void (*body)(void*);
  void* data;
} call;

static void enter(stackful_transfer transfer) {
  const call* task = transfer.data;
  task->body(task->data);
  stackful_jump(transfer.from, NULL);
}

void call_on(stackful_stack stack, void (*body)(void*), void* data) {
  stackful_jump(stackful_make(stack.top, stack.size, enter), &(call){body, data});
}

/* Each frame spans pages, so on Windows this relies on stack probes. */
static __attribute__((noinline)) void descend_to(uintptr_t goal) {
  volatile char frame[10 * KIB];
  frame[0] = 1;
  for (size_t at = 0; at < sizeof frame; at += KIB) frame[at] = 1;
  if ((uintptr_t)__builtin_frame_address(0) > goal + sizeof frame) descend_to(goal);
  CHECK(frame[0] == 1);
}

void descend(void* bytes) { descend_to((uintptr_t)__builtin_frame_address(0) - *(size_t*)bytes); }

int main(int argc, char** argv) {
  CHECK(argc == 2);
  bool found = false;
  for (size_t i = 0; i < count; i++) {
    if (strcmp(argv[1], cases[i].name) == 0 || strcmp(argv[1], cases[i].tag) == 0) {
      cases[i].run();
      printf("ok %s\n", cases[i].name);
      fflush(stdout);
      found = true;
    }
  }
  return !found;
}
