/*
 * 32-bit ARM, hard-float. A transfer is passed in two registers and returned through a hidden pointer in r0.
 *
 * This is ARM code. Callers may be Thumb: their addresses carry the Thumb bit, and `blx` and `pop {pc}` obey it.
 * Unwinding is described by EHABI directives in place of CFI.
 *
 *             suspended             fresh
 *                                  +----------------+ top
 *            | caller's frame |    | transfer       | <-+
 *   resume   | lr             |    | root           |   |
 *            | r4 ... r11     |    | entry, 0 ...   |   |
 *   result   | r0             |    | hidden pointer | --+
 *            | d8 ... d15     |    | unset          |
 *            +----------------+    +----------------+ <- stackful_context
 */
#include "asm.h"

#ifdef STACKFUL_ABI_ARM_HARD_FLOAT

#define FRAME_RESULT 64
#define FRAME_R(n) (68+4*(n-4))
#define FRAME_RESUME 100
#define FRAME_SIZE 104
#define ROOT_SIZE 8

.syntax unified
.arm

/* Leaves the transfer in r1:r2, and the target's hidden pointer in r0. */
.macro SUSPEND
  push {r0, r4-r11, lr}
  .save {r4-r11, lr}
  .pad #4
  vpush {d8-d15}
  .vsave {d8-d15}
  mov ip, sp
  mov sp, r1
  mov r1, ip
  ldr r0, [sp, #FRAME_RESULT]
.endm

.macro RESUME
  vpop {d8-d15}
  pop {r0, r4-r11, pc}
.endm

FUNCTION stackful_make
  .fnstart
  bic r1, r0, #7
  sub r1, r1, #ROOT_SIZE
  sub r0, r1, #FRAME_SIZE
  str r1, [r0, #FRAME_RESULT]
  str r2, [r0, #FRAME_R(4)]
  mov r1, #0
  str r1, [r0, #FRAME_R(7)] /* the frame pointer of Thumb code */
  str r1, [r0, #FRAME_R(11)]
  adr r1, LOCAL(root)
  str r1, [r0, #FRAME_RESUME]
  bx lr
  .fnend
END stackful_make

FUNCTION stackful_jump
  .fnstart
  SUSPEND
  stm r0, {r1, r2}
  RESUME
  .fnend
END stackful_jump

FUNCTION stackful_jump_fpu
  .fnstart
  vmrs r3, fpscr
  push {r3, lr}
  .save {lr}
  .pad #4
  bl stackful_jump
  pop {r3, lr}
  vmsr fpscr, r3
  bx lr
  .fnend
END stackful_jump_fpu

/* Calls `fn` below the target's frame. */
FUNCTION stackful_ontop
  .fnstart
  SUSPEND
  blx r3
  RESUME
  .fnend
END stackful_ontop

FUNCTION stackful_root
  .fnstart
  .cantunwind
  nop
LOCAL(root):
  ldm sp, {r0, r1}
  blx r4
  bl stackful_entry_returned
  udf #0
  .fnend
END stackful_root

#endif
