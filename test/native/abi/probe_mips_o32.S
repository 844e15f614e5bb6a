#include "probe.h"

#ifdef STACKFUL_ABI_MIPS_O32

#define ARGUMENT_AREA 16
#define REGISTERS_SIZE 88
#define FRAME_RA 108
#define FRAME_SIZE 112

.macro EACH_REGISTER integer, float, base, start
  .set place, \start
  .irp register, $s0, $s1, $s2, $s3, $s4, $s5, $s6, $s7, $fp, $gp
  \integer \register, place(\base)
  .set place, place + 4
  .endr
  .irp register, $f20, $f22, $f24, $f26, $f28, $f30
  \float \register, place(\base)
  .set place, place + 8
  .endr
.endm

FUNCTION probe_call
  addiu $sp, $sp, -FRAME_SIZE
  sw $ra, FRAME_RA($sp)
  EACH_REGISTER sw, sdc1, $sp, ARGUMENT_AREA
  EACH_REGISTER lw, ldc1, $a0, PROBE_BEFORE
  lw $t9, PROBE_PRIMITIVE($a0)
  lw $a1, PROBE_TO($a0)
  lw $a2, PROBE_DATA($a0)
  lw $a3, PROBE_FN($a0)
  addiu $a0, $a0, PROBE_RESULT
  jalr $t9
  addiu $v0, $v0, -PROBE_RESULT /* relies on the hidden pointer being returned */
  EACH_REGISTER sw, sdc1, $v0, PROBE_AFTER
  EACH_REGISTER lw, ldc1, $sp, ARGUMENT_AREA
  li $v0, REGISTERS_SIZE
  lw $ra, FRAME_RA($sp)
  addiu $sp, $sp, FRAME_SIZE
  jr $ra

FUNCTION probe_stack_pointer
  move $v0, $sp
  jr $ra

#endif
