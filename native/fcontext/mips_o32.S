/*
 * MIPS o32. A transfer is passed in two registers and returned through a hidden pointer in a0.
 *
 * A function is entered with its own address in t9, from which it finds its gp, and may use 16 bytes at the bottom of
 * its caller's frame. Floating-point registers move as doublewords, which is right in the FP32, FPXX and FP64 modes.
 * The assembler fills the delay slots.
 *
 *             suspended              fresh
 *                                   +------------------------+ top
 *                                   | transfer               | <-+
 *            | caller's frame  |    | argument area          |   |
 *   resume   | ra              |    | root                   |   |
 *            | gp, fp          |    | unset, 0               |   |
 *            | s0 ... s7       |    | entry, entry_returned  |   |
 *   result   | a0              |    | hidden pointer         | --+
 *            | f20, f22 ... f30|    | unset                  |
 *            | argument area   |    | unset                  |
 *            +-----------------+    +------------------------+ <- stackful_context
 */
#include "asm.h"

#ifdef STACKFUL_ABI_MIPS_O32

#define ARGUMENT_AREA 16
#define FRAME_F(n) (ARGUMENT_AREA+4*(n-20))
#define FRAME_RESULT 64
#define FRAME_S(n) (68+4*n)
#define FRAME_GP 100
#define FRAME_FP 104
#define FRAME_RESUME 108
#define FRAME_SIZE 112
#define ROOT_SIZE 24

.macro SAVE register, offset
  sw \register, \offset($sp)
  .cfi_rel_offset \register, \offset
.endm

.macro RESTORE register, offset
  lw \register, \offset($sp)
  .cfi_restore \register
.endm

/* DWARF numbers the floating-point registers from 32, and sees a doubleword as two of them. */
.macro SAVE_FLOAT n
  sdc1 $f\n, FRAME_F(\n)($sp)
  .cfi_rel_offset 32 + \n, FRAME_F(\n)
  .cfi_rel_offset 33 + \n, FRAME_F(\n) + 4
.endm

.macro RESTORE_FLOAT n
  ldc1 $f\n, FRAME_F(\n)($sp)
  .cfi_restore 32 + \n
  .cfi_restore 33 + \n
.endm

.macro EACH_REGISTER action
  .irp n, 20, 22, 24, 26, 28, 30
  \action\()_FLOAT \n
  .endr
  .irp n, 0, 1, 2, 3, 4, 5, 6, 7
  \action $s\n, FRAME_S(\n)
  .endr
  \action $gp, FRAME_GP
  \action $fp, FRAME_FP
  \action $ra, FRAME_RESUME
.endm

/* Leaves the transfer in a1:a2, and the target's hidden pointer in a0. */
.macro SUSPEND
  addiu $sp, $sp, -FRAME_SIZE
  .cfi_def_cfa_offset FRAME_SIZE
  EACH_REGISTER SAVE
  sw $a0, FRAME_RESULT($sp)
  move $t0, $sp
  move $sp, $a1
  move $a1, $t0
  lw $a0, FRAME_RESULT($sp)
.endm

.macro RESUME
  lw $v0, FRAME_RESULT($sp)
  EACH_REGISTER RESTORE
  addiu $sp, $sp, FRAME_SIZE
  .cfi_def_cfa_offset 0
  jr $ra
.endm

FUNCTION stackful_make
  .cfi_startproc
  .set noreorder
  .cpload $t9
  .set reorder
  li $t0, -8
  and $a0, $a0, $t0
  addiu $v0, $a0, -ROOT_SIZE - FRAME_SIZE
  addiu $t0, $a0, -ROOT_SIZE + ARGUMENT_AREA
  sw $t0, FRAME_RESULT($v0)
  sw $a2, FRAME_S(0)($v0)
  la $t0, stackful_entry_returned
  sw $t0, FRAME_S(1)($v0)
  sw $zero, FRAME_FP($v0)
  la $t0, LOCAL(root)
  sw $t0, FRAME_RESUME($v0)
  jr $ra
  .cfi_endproc
END stackful_make

FUNCTION stackful_jump
  .cfi_startproc
LOCAL(jump):
  SUSPEND
  sw $a1, 0($a0)
  sw $a2, 4($a0)
  RESUME
  .cfi_endproc
END stackful_jump

FUNCTION stackful_jump_fpu
  .cfi_startproc
  addiu $sp, $sp, -ARGUMENT_AREA - 8
  .cfi_def_cfa_offset ARGUMENT_AREA + 8
  sw $ra, ARGUMENT_AREA + 4($sp)
  .cfi_offset $ra, -4
  cfc1 $t0, $31
  sw $t0, ARGUMENT_AREA($sp)
  bal LOCAL(jump)
  lw $t0, ARGUMENT_AREA($sp)
  ctc1 $t0, $31
  lw $ra, ARGUMENT_AREA + 4($sp)
  .cfi_restore $ra
  addiu $sp, $sp, ARGUMENT_AREA + 8
  .cfi_def_cfa_offset 0
  jr $ra
  .cfi_endproc
END stackful_jump_fpu

/* Calls `fn` below the target's frame. */
FUNCTION stackful_ontop
  .cfi_startproc
  SUSPEND
  move $t9, $a3
  jalr $t9
  RESUME
  .cfi_endproc
END stackful_ontop

FUNCTION stackful_root
  .cfi_startproc
  .cfi_undefined $ra
  nop
LOCAL(root):
  lw $a0, 0($v0)
  lw $a1, 4($v0)
  move $t9, $s0
  jalr $t9
  move $t9, $s1
  jalr $t9
  break
  .cfi_endproc
END stackful_root

#endif
