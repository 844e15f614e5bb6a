#include "probe.h"

#ifdef STACKFUL_ABI_MIPS_N64

#define REGISTERS_SIZE 144
#define FRAME_PROBE 144
#define FRAME_RA 152
#define FRAME_SIZE 160

.macro EACH_REGISTER integer, float, base, start
  .set place, \start
  .irp register, $s0, $s1, $s2, $s3, $s4, $s5, $s6, $s7, $fp, $gp
  \integer \register, place(\base)
  .set place, place + 8
  .endr
  .irp register, $f24, $f25, $f26, $f27, $f28, $f29, $f30, $f31
  \float \register, place(\base)
  .set place, place + 8
  .endr
.endm

FUNCTION probe_call
  daddiu $sp, $sp, -FRAME_SIZE
  sd $a0, FRAME_PROBE($sp)
  sd $ra, FRAME_RA($sp)
  EACH_REGISTER sd, sdc1, $sp, 0
  EACH_REGISTER ld, ldc1, $a0, PROBE_BEFORE
  ld $t9, PROBE_PRIMITIVE($a0)
  ld $a2, PROBE_FN($a0)
  ld $a1, PROBE_DATA($a0)
  ld $a0, PROBE_TO($a0)
  jalr $t9
  ld $a0, FRAME_PROBE($sp)
  sd $v0, PROBE_RESULT($a0)
  sd $v1, PROBE_RESULT_DATA($a0)
  EACH_REGISTER sd, sdc1, $a0, PROBE_AFTER
  EACH_REGISTER ld, ldc1, $sp, 0
  li $v0, REGISTERS_SIZE
  ld $ra, FRAME_RA($sp)
  daddiu $sp, $sp, FRAME_SIZE
  jr $ra

FUNCTION probe_stack_pointer
  move $v0, $sp
  jr $ra

#endif
