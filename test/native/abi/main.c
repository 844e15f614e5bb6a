/* Holds make, jump and ontop to the ABI that this is compiled for. */
#include <fenv.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "harness.h"
#include "probe.h"

#ifdef _WIN32
#include <windows.h>
#endif

#if defined(__arm__) || (defined(__mips__) && !defined(__LP64__))
enum { STACK_ALIGNMENT = 8 };
#else
enum { STACK_ALIGNMENT = 16 };
#endif

enum kind { JUMP, JUMP_FPU, ONTOP, KINDS };

static _Alignas(16) unsigned char stack[STACK_SIZE];

void fail(const char* file, int line, const char* condition) {
  fprintf(stderr, "not ok %s:%d: %s\n", file, line, condition);
  fflush(NULL);
  _Exit(1);
}

stackful_context start(void (*entry)(stackful_transfer)) {
  return stackful_make(stack + STACK_SIZE, STACK_SIZE, entry);
}

static int on_test_stack(void) { return probe_stack_pointer() - (uintptr_t)stack < STACK_SIZE; }

static stackful_transfer pass_on(stackful_transfer transfer) {
  CHECK(probe_stack_pointer() % STACK_ALIGNMENT == 0);
  return transfer;
}

/* Switches with fresh junk in every callee-saved register, and requires the same junk on coming back. */
static stackful_transfer checked_switch(enum kind kind, stackful_context to, void* data) {
  static void (*const primitives[KINDS])(void) = {(void (*)(void))stackful_jump, (void (*)(void))stackful_jump_fpu,
                                                  (void (*)(void))stackful_ontop};
  static uint32_t seed = 1;
  probe call = {.primitive = primitives[kind], .to = to, .data = data, .fn = pass_on};
  for (size_t i = 0; i < PROBE_CAPACITY; i++) {
    seed = seed * 1664525 + 1013904223;
    call.before[i] = (unsigned char)(seed >> 24);
  }
  size_t size = probe_call(&call);
  CHECK(size > 0 && size <= PROBE_CAPACITY);
  CHECK(memcmp(call.before, call.after, size) == 0);
  return call.result;
}

/* Comes back by the kind of switch that it is told, and with the same data. */
static void echo(stackful_transfer transfer) {
  for (;;) transfer = checked_switch(*(enum kind*)transfer.data, transfer.from, transfer.data);
}

static void keeps_registers(void) {
  for (enum kind first = 0; first < KINDS; first++) {
    stackful_context other = start(echo);
    for (int round = 0; round < KINDS * KINDS * KINDS; round++) {
      enum kind back = round / KINDS % KINDS;
      stackful_transfer transfer = checked_switch((first + round) % KINDS, other, &back);
      CHECK(transfer.data == &back);
      other = transfer.from;
    }
  }
}

static void check_alignment(stackful_transfer transfer) {
  CHECK(on_test_stack());
  CHECK(probe_stack_pointer() % STACK_ALIGNMENT == 0);
  stackful_jump(transfer.from, NULL);
}

static void aligns_any_top(void) {
  enum { SLACK = 64, UNTOUCHED = 0xa5 };
  for (size_t skew = 0; skew < SLACK; skew++) {
    unsigned char* top = stack + STACK_SIZE - skew;
    memset(top, UNTOUCHED, skew);
    checked_switch(skew % KINDS, stackful_make(top, STACK_SIZE - skew, check_alignment), NULL);
    for (size_t i = 0; i < skew; i++) CHECK(top[i] == UNTOUCHED);
  }
}

static stackful_transfer advance_on_test_stack(stackful_transfer transfer) {
  CHECK(on_test_stack());
  transfer.data = (char*)transfer.data + 1;
  return transfer;
}

static void bounce(stackful_transfer transfer) {
  for (;;) transfer = stackful_jump(transfer.from, transfer.data);
}

static void ontop_replaces_the_transfer(void) {
  char text[] = "abc";
  stackful_transfer transfer = {start(bounce), text};
  for (int i = 1; i <= 3; i++) {
    transfer = stackful_ontop(transfer.from, transfer.data, advance_on_test_stack);
    CHECK(transfer.data == text + i);
  }
}

/* Judged by arithmetic in both precisions as well, because x86 has two units, each with a mode of its own. */
static int rounds(int mode) {
  volatile double one = 1, tiny = 1e-60, sum = one + tiny;
  int up = mode == FE_UPWARD;
#if defined(__i386__) || defined(__x86_64__)
  volatile long double wide_sum = (long double)one + tiny;
  if ((wide_sum > 1) != up) return 0;
#endif
  return fegetround() == mode && (sum > 1) == up;
}

static void round_upward(stackful_transfer transfer) {
  CHECK(rounds(FE_DOWNWARD));
  fesetround(FE_UPWARD);
  enum kind back = *(enum kind*)transfer.data;
  transfer = checked_switch(back, transfer.from, NULL);
  CHECK(rounds(back == JUMP_FPU ? FE_UPWARD : FE_TOWARDZERO));
  stackful_jump(transfer.from, NULL);
}

static void only_jump_fpu_keeps_rounding_modes(void) {
  for (enum kind out = 0; out < KINDS; out++) {
    for (enum kind back = 0; back < KINDS; back++) {
      stackful_context other = start(round_upward);
      fesetround(FE_DOWNWARD);
      other = checked_switch(out, other, &back).from;
      CHECK(rounds(out == JUMP_FPU ? FE_DOWNWARD : FE_UPWARD));
      fesetround(FE_TOWARDZERO);
      checked_switch(out, other, NULL);
      fesetround(FE_TONEAREST);
    }
  }
}

#ifdef _WIN32
typedef struct teb_stack {
  void *exception_list, *base, *limit, *deallocation;
} teb_stack;

static teb_stack read_teb(void) {
  const NT_TIB* tib;
  __asm__ volatile("movq %%gs:0x30, %0" : "=r"(tib) : : "memory");
  return (teb_stack){tib->ExceptionList, tib->StackBase, tib->StackLimit, *(void* const*)((const char*)tib + 0x1478)};
}

static void check_teb(stackful_transfer transfer) {
  for (;;) {
    teb_stack seen = read_teb(), expected = {(void*)-1, stack + STACK_SIZE, stack, stack};
    CHECK(memcmp(&seen, &expected, sizeof seen) == 0);
    transfer = stackful_jump(transfer.from, NULL);
  }
}

static void teb_describes_the_current_stack(void) {
  teb_stack before = read_teb();
  stackful_context other = start(check_teb);
  for (enum kind kind = 0; kind < KINDS; kind++) {
    other = checked_switch(kind, other, NULL).from;
    teb_stack after = read_teb();
    CHECK(memcmp(&before, &after, sizeof before) == 0);
  }
}

enum { PAGE = 4096, COMMITTED = 4 * PAGE };

static void grow(stackful_transfer transfer) {
  CHECK((char*)read_teb().limit == (char*)transfer.data - COMMITTED);
  volatile char* far_below = __builtin_alloca(STACK_SIZE / 2);
  *far_below = 1;
  CHECK((char*)read_teb().limit <= far_below);
  stackful_jump(transfer.from, NULL);
}

static void grows_through_a_guard_page(void) {
  char* top = (char*)VirtualAlloc(NULL, STACK_SIZE, MEM_RESERVE, PAGE_READWRITE) + STACK_SIZE;
  CHECK(VirtualAlloc(top - COMMITTED, COMMITTED, MEM_COMMIT, PAGE_READWRITE));
  CHECK(VirtualAlloc(top - COMMITTED - PAGE, PAGE, MEM_COMMIT, PAGE_READWRITE | PAGE_GUARD));
  stackful_jump(stackful_make(top, STACK_SIZE, grow), top);
}
#endif

static void just_return(stackful_transfer transfer) { (void)transfer; }

static const struct {
  const char* title;
  void (*run)(void);
} cases[] = {
    {"every kind of switch keeps every callee-saved register", keeps_registers},
    {"a context starts aligned below any top, and writes nothing above it", aligns_any_top},
    {"ontop runs on the target's stack and replaces the transfer", ontop_replaces_the_transfer},
    {"only jump_fpu keeps rounding modes, whatever continues it", only_jump_fpu_keeps_rounding_modes},
#ifdef _WIN32
    {"the TEB describes the current stack", teb_describes_the_current_stack},
    {"a stack that is committed only at its top grows on demand", grows_through_a_guard_page},
#endif
    {"C++ throws and catches inside a context, across switches", throws_and_catches_inside_a_context},
    {"an exception from ontop is caught by the target", ontop_throws_into_the_target},
    {"a backtrace ends at the root", backtrace_ends_at_the_root},
};

/* With `return` or `throw`, leaves an entry function that way, which must end the process. */
int main(int argc, char** argv) {
  if (argc > 1) {
    if (strcmp(argv[1], "return") == 0) stackful_jump(start(just_return), NULL);
    if (strcmp(argv[1], "throw") == 0) throw_past_the_root();
    return 0;
  }
  for (size_t i = 0; i < sizeof cases / sizeof *cases; i++) {
    cases[i].run();
    printf("ok %s\n", cases[i].title);
  }
  return 0;
}
