#include "probe.h"

#ifdef STACKFUL_ABI_ARM_HARD_FLOAT

/* Assembled as ARM or as Thumb, like the C beside it, so that the primitives get both kinds of caller. */
.syntax unified
#ifdef __thumb__
.thumb
#endif

FUNCTION probe_call
  push {r0, r4-r11, lr}
  vpush {d8-d15}
  mov r1, r0
  ldm r1!, {r4-r11}
  vldm r1, {d8-d15}
  ldr ip, [r0, #PROBE_PRIMITIVE]
  ldr r1, [r0, #PROBE_TO]
  ldr r2, [r0, #PROBE_DATA]
  ldr r3, [r0, #PROBE_FN]
  add r0, r0, #PROBE_RESULT
  blx ip
  ldr r0, [sp, #64]
  add r0, r0, #PROBE_AFTER
  stm r0!, {r4-r11}
  vstm r0, {d8-d15}
  mov r0, #96
  vpop {d8-d15}
  pop {r1, r4-r11, pc}

FUNCTION probe_stack_pointer
  mov r0, sp
  bx lr

#endif
