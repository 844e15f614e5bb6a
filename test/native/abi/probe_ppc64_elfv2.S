#include "probe.h"

#ifdef STACKFUL_ABI_PPC64_ELFV2

#define HEADER_CR 8
#define HEADER_LR 16
#define HEADER_SIZE 32
#define REGISTERS_CR 488
#define REGISTERS_SIZE 492
#define FRAME_PROBE 528
#define FRAME_SIZE 544

.abiversion 2

.macro EACH_REGISTER integer, float, vector, base, start
  .set at, \start
  .irp n, 20, 21, 22, 23, 24, 25, 26, 27, 28, 29, 30, 31
  li %r0, at
  \vector %v\n, \base, %r0
  .set at, at + 16
  .endr
  .irp n, 14, 15, 16, 17, 18, 19, 20, 21, 22, 23, 24, 25, 26, 27, 28, 29, 30, 31
  \integer %r\n, at(\base)
  \float %f\n, at + 8(\base)
  .set at, at + 16
  .endr
  \integer %r2, at(\base)
.endm

FUNCTION probe_call
  mflr %r0
  std %r0, HEADER_LR(%r1)
  mfcr %r0
  stw %r0, HEADER_CR(%r1)
  stdu %r1, -FRAME_SIZE(%r1)
  std %r3, FRAME_PROBE(%r1)
  EACH_REGISTER std, stfd, stvx, %r1, HEADER_SIZE
  EACH_REGISTER ld, lfd, lvx, %r3, PROBE_BEFORE
  lwz %r0, PROBE_BEFORE + REGISTERS_CR(%r3)
  mtcr %r0
  ld %r12, PROBE_PRIMITIVE(%r3)
  ld %r5, PROBE_FN(%r3)
  ld %r4, PROBE_DATA(%r3)
  ld %r3, PROBE_TO(%r3)
  mtctr %r12
  bctrl
  ld %r5, FRAME_PROBE(%r1)
  std %r3, PROBE_RESULT(%r5)
  std %r4, PROBE_RESULT_DATA(%r5)
  EACH_REGISTER std, stfd, stvx, %r5, PROBE_AFTER
  lwz %r0, PROBE_BEFORE + REGISTERS_CR(%r5)
  mtcrf 0xc7, %r0 /* the volatile fields may have changed, so they are put back before the comparison */
  mfcr %r0
  stw %r0, PROBE_AFTER + REGISTERS_CR(%r5)
  EACH_REGISTER ld, lfd, lvx, %r1, HEADER_SIZE
  li %r3, REGISTERS_SIZE
  addi %r1, %r1, FRAME_SIZE
  lwz %r0, HEADER_CR(%r1)
  mtcr %r0
  ld %r0, HEADER_LR(%r1)
  mtlr %r0
  blr

FUNCTION probe_stack_pointer
  mr %r3, %r1
  blr

#endif
