/* The part of the ABI test that C cannot express. Each probe_<abi>.S implements it. */
#ifndef STACKFUL_TEST_PROBE_H
#define STACKFUL_TEST_PROBE_H

#define PROBE_CAPACITY 512

#ifdef __ASSEMBLER__
#include "../../../native/fcontext/asm.h"

#define PROBE_BEFORE 0
#define PROBE_AFTER PROBE_CAPACITY
#define PROBE_WORD(n) (2 * PROBE_CAPACITY + n * __SIZEOF_POINTER__)
#define PROBE_PRIMITIVE PROBE_WORD(0)
#define PROBE_TO PROBE_WORD(1)
#define PROBE_DATA PROBE_WORD(2)
#define PROBE_FN PROBE_WORD(3)
#define PROBE_RESULT PROBE_WORD(4)
#define PROBE_RESULT_DATA PROBE_WORD(5)
#else
#include <stdint.h>

#include "stackful.h"

typedef struct probe {
  _Alignas(16) unsigned char before[PROBE_CAPACITY];
  unsigned char after[PROBE_CAPACITY];
  void (*primitive)(void);
  stackful_context to;
  void* data;
  stackful_transfer (*fn)(stackful_transfer);
  stackful_transfer result;
} probe;

/* Loads every callee-saved register from `before`, calls `primitive(to, data, fn)`, and stores them in `after`.
   Returns how many bytes they take. No compiled code comes between, which could save a register and hide a fault. */
size_t probe_call(probe* call);

/* The caller's stack pointer at the call. */
uintptr_t probe_stack_pointer(void);
#endif

#endif
