/*
 * MIPS n64. A transfer is passed in a0:a1 and returned in v0:v1. A function is entered with its own address in t9,
 * from which it finds its gp, and gp is callee-saved. The assembler fills the delay slots.
 *
 *             suspended             fresh
 *            | caller's frame |    +-----------------------+ top
 *   resume   | ra             |    | root                  |
 *            | gp, fp         |    | unset, 0              |
 *            | s0 ... s7      |    | entry, entry_returned |
 *            | f24 ... f31    |    | unset                 |
 *            +----------------+    +-----------------------+ <- stackful_context
 */
#include "asm.h"

#ifdef STACKFUL_ABI_MIPS_N64

#define FRAME_F(n) (8*(n-24))
#define FRAME_S(n) (64+8*n)
#define FRAME_GP 128
#define FRAME_FP 136
#define FRAME_RESUME 144
#define FRAME_SIZE 160

.macro SAVE register, offset
  sd \register, \offset($sp)
  .cfi_rel_offset \register, \offset
.endm

.macro RESTORE register, offset
  ld \register, \offset($sp)
  .cfi_restore \register
.endm

/* DWARF numbers the floating-point registers from 32. */
.macro SAVE_FLOAT n
  sdc1 $f\n, FRAME_F(\n)($sp)
  .cfi_rel_offset 32 + \n, FRAME_F(\n)
.endm

.macro RESTORE_FLOAT n
  ldc1 $f\n, FRAME_F(\n)($sp)
  .cfi_restore 32 + \n
.endm

.macro EACH_REGISTER action
  .irp n, 24, 25, 26, 27, 28, 29, 30, 31
  \action\()_FLOAT \n
  .endr
  .irp n, 0, 1, 2, 3, 4, 5, 6, 7
  \action $s\n, FRAME_S(\n)
  .endr
  \action $gp, FRAME_GP
  \action $fp, FRAME_FP
  \action $ra, FRAME_RESUME
.endm

/* Leaves the transfer in v0:a1. */
.macro SUSPEND
  daddiu $sp, $sp, -FRAME_SIZE
  .cfi_def_cfa_offset FRAME_SIZE
  EACH_REGISTER SAVE
  move $v0, $sp
  move $sp, $a0
.endm

.macro RESUME
  EACH_REGISTER RESTORE
  daddiu $sp, $sp, FRAME_SIZE
  .cfi_def_cfa_offset 0
  jr $ra
.endm

FUNCTION stackful_make
  .cfi_startproc
  .cpsetup $t9, $t1, stackful_make
  dli $t0, -16
  and $a0, $a0, $t0
  daddiu $v0, $a0, -FRAME_SIZE
  sd $a2, FRAME_S(0)($v0)
  dla $t0, stackful_entry_returned
  sd $t0, FRAME_S(1)($v0)
  sd $zero, FRAME_FP($v0)
  dla $t0, LOCAL(root)
  sd $t0, FRAME_RESUME($v0)
  .cpreturn
  jr $ra
  .cfi_endproc
END stackful_make

FUNCTION stackful_jump
  .cfi_startproc
LOCAL(jump):
  SUSPEND
  move $v1, $a1
  RESUME
  .cfi_endproc
END stackful_jump

FUNCTION stackful_jump_fpu
  .cfi_startproc
  daddiu $sp, $sp, -16
  .cfi_def_cfa_offset 16
  sd $ra, 8($sp)
  .cfi_offset $ra, -8
  cfc1 $t0, $31
  sw $t0, 0($sp)
  bal LOCAL(jump)
  lw $t0, 0($sp)
  ctc1 $t0, $31
  ld $ra, 8($sp)
  .cfi_restore $ra
  daddiu $sp, $sp, 16
  .cfi_def_cfa_offset 0
  jr $ra
  .cfi_endproc
END stackful_jump_fpu

/* Calls `fn` below the target's frame. */
FUNCTION stackful_ontop
  .cfi_startproc
  SUSPEND
  move $a0, $v0
  move $t9, $a2
  jalr $t9
  RESUME
  .cfi_endproc
END stackful_ontop

FUNCTION stackful_root
  .cfi_startproc
  .cfi_undefined $ra
  nop
LOCAL(root):
  move $a0, $v0
  move $a1, $v1
  move $t9, $s0
  jalr $t9
  move $t9, $s1
  jalr $t9
  break
  .cfi_endproc
END stackful_root

#endif
