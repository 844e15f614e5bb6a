#include "probe.h"

#ifdef STACKFUL_ABI_AARCH64

#define REGISTERS_SIZE 152

.macro EACH_REGISTER move, base, start
  .set at, \start
  .irp register, x19, x20, x21, x22, x23, x24, x25, x26, x27, x28, x29, d8, d9, d10, d11, d12, d13, d14, d15
  \move \register, [\base, #at]
  .set at, at + 8
  .endr
.endm

FUNCTION SYMBOL(probe_call)
  sub sp, sp, #176
  stp x0, x30, [sp, #REGISTERS_SIZE]
  EACH_REGISTER str, sp, 0
  EACH_REGISTER ldr, x0, PROBE_BEFORE
  ldr x9, [x0, #PROBE_PRIMITIVE]
  ldr x2, [x0, #PROBE_FN]
  ldr x1, [x0, #PROBE_DATA]
  ldr x0, [x0, #PROBE_TO]
  blr x9
  ldp x9, x30, [sp, #REGISTERS_SIZE]
  str x0, [x9, #PROBE_RESULT]
  str x1, [x9, #PROBE_RESULT_DATA]
  EACH_REGISTER str, x9, PROBE_AFTER
  EACH_REGISTER ldr, sp, 0
  mov x0, #REGISTERS_SIZE
  add sp, sp, #176
  ret

FUNCTION SYMBOL(probe_stack_pointer)
  mov x0, sp
  ret

#endif
