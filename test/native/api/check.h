/* The C API's tests are one program. It runs the cases that its argument names, by name or by tag. */
#ifndef STACKFUL_TEST_CHECK_H
#define STACKFUL_TEST_CHECK_H

#include <errno.h>
#include <stackful.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define KIB ((size_t)1024)
#define MIB (KIB * KIB)

#define CHECK(condition) ((condition) ? (void)0 : fail(__FILE__, __LINE__, #condition))

/* The tag says how c-api.test.mjs runs the case. */
#define CASE(tag, name)                                                                \
  static void name(void);                                                              \
  __attribute__((constructor)) static void add_##name(void) { add(tag, #name, name); } \
  static void name(void)

void add(const char* tag, const char* name, void (*run)(void));
_Noreturn void fail(const char* file, int line, const char* condition);

stackful_stack allocate(stackful_stack_kind kind, size_t size);

static inline char* bottom_of(stackful_stack stack) { return (char*)stack.top - stack.size; }

/* Calls `body` on a stack, and comes back. */
void call_on(stackful_stack stack, void (*body)(void*), void* data);

/* Uses at least `*(size_t*)bytes` of the stack. */
void descend(void* bytes);

#endif
