/*
 * PowerPC64 ELFv2. A transfer is passed and returned in r3:r4.
 *
 * A function called through a pointer finds its own address in r12 and derives its table of contents, r2, from it.
 * A caller in the same binary expects r2 back unchanged, and the context in between may run another binary's code,
 * so r2 is switched too. The link and condition registers are saved in the header of the caller's frame.
 *
 *             suspended                      fresh
 *            | caller's frame          |    +------------------------+ top
 *   resume   | header: chain, CR, LR   |    | header: 0, unset, root |
 *            | f14 ... f31             |    | unset                  |
 *            | r14 ... r31             |    | entry, ...             |
 *            | v20 ... v31             |    | unset                  |
 *            | header: chain, r2       |    | header: chain, r2      |
 *            +-------------------------+    +------------------------+ <- stackful_context
 */
#include "asm.h"

#ifdef STACKFUL_ABI_PPC64_ELFV2

#define HEADER_CHAIN 0
#define HEADER_CR 8
#define HEADER_LR 16
#define HEADER_TOC 24
#define HEADER_SIZE 32
#define FRAME_V(n) (HEADER_SIZE+16*(n-20))
#define FRAME_R(n) (224+8*(n-14))
#define FRAME_F(n) (368+8*(n-14))
#define FRAME_SIZE 512
#define FPU_FRAME_SIZE (HEADER_SIZE+16)

.abiversion 2

.macro SAVE store, load, register, offset
  \store \register, \offset(%r1)
  .cfi_rel_offset \register, \offset
.endm

.macro RESTORE store, load, register, offset
  \load \register, \offset(%r1)
  .cfi_restore \register
.endm

/* Vector loads and stores take no displacement. */
.macro SAVE_VECTOR register, offset
  li %r0, \offset
  stvx \register, %r1, %r0
  .cfi_rel_offset \register, \offset
.endm

.macro RESTORE_VECTOR register, offset
  li %r0, \offset
  lvx \register, %r1, %r0
  .cfi_restore \register
.endm

.macro EACH_REGISTER action
  \action std, ld, %r2, HEADER_TOC
  .irp n, 20, 21, 22, 23, 24, 25, 26, 27, 28, 29, 30, 31
  \action\()_VECTOR %v\n, FRAME_V(\n)
  .endr
  .irp n, 14, 15, 16, 17, 18, 19, 20, 21, 22, 23, 24, 25, 26, 27, 28, 29, 30, 31
  \action std, ld, %r\n, FRAME_R(\n)
  \action stfd, lfd, %f\n, FRAME_F(\n)
  .endr
.endm

.macro OPEN_FRAME size
  mflr %r0
  std %r0, HEADER_LR(%r1)
  stdu %r1, -\size(%r1)
  .cfi_def_cfa_offset \size
  .cfi_offset lr, HEADER_LR
.endm

.macro RETURN size
  addi %r1, %r1, \size
  .cfi_def_cfa_offset 0
  ld %r0, HEADER_LR(%r1)
  mtlr %r0
  .cfi_restore lr
  blr
.endm

.macro SUSPEND
  mfcr %r0
  stw %r0, HEADER_CR(%r1)
  OPEN_FRAME FRAME_SIZE
  .irp field, cr2, cr3, cr4
  .cfi_offset \field, HEADER_CR
  .endr
  EACH_REGISTER SAVE
  mr %r0, %r1
  mr %r1, %r3
  mr %r3, %r0
.endm

.macro RESUME
  EACH_REGISTER RESTORE
  lwz %r0, FRAME_SIZE + HEADER_CR(%r1)
  mtcrf 0x38, %r0 /* cr2, cr3 and cr4 */
  RETURN FRAME_SIZE
.endm

FUNCTION stackful_make
  .cfi_startproc
  addis %r2, %r12, .TOC. - stackful_make@ha
  addi %r2, %r2, .TOC. - stackful_make@l
  .localentry stackful_make, . - stackful_make
  clrrdi %r3, %r3, 4
  addi %r4, %r3, -HEADER_SIZE
  li %r0, 0
  std %r0, HEADER_CHAIN(%r4)
  addis %r6, %r2, LOCAL(root)@toc@ha
  addi %r6, %r6, LOCAL(root)@toc@l
  std %r6, HEADER_LR(%r4)
  addi %r3, %r4, -FRAME_SIZE
  std %r4, HEADER_CHAIN(%r3)
  std %r2, HEADER_TOC(%r3)
  std %r5, FRAME_R(14)(%r3)
  blr
  .cfi_endproc
END stackful_make

FUNCTION stackful_jump
  .cfi_startproc
LOCAL(jump):
  SUSPEND
  RESUME
  .cfi_endproc
END stackful_jump

FUNCTION stackful_jump_fpu
  .cfi_startproc
  OPEN_FRAME FPU_FRAME_SIZE
  mffs %f0
  stfd %f0, HEADER_SIZE(%r1)
  bl LOCAL(jump)
  lfd %f0, HEADER_SIZE(%r1)
  mtfsf 0xff, %f0
  RETURN FPU_FRAME_SIZE
  .cfi_endproc
END stackful_jump_fpu

/* Calls `fn` below the target's frame, so that the target's r2 is restored after `fn` has replaced it. */
FUNCTION stackful_ontop
  .cfi_startproc
  SUSPEND
  mr %r12, %r5
  mtctr %r12
  bctrl
  RESUME
  .cfi_endproc
END stackful_ontop

FUNCTION stackful_root
  .cfi_startproc
  .cfi_undefined lr
  nop
LOCAL(root):
  std %r2, HEADER_TOC(%r1)
  mr %r12, %r14
  mtctr %r12
  bctrl
  ld %r2, HEADER_TOC(%r1)
  bl stackful_entry_returned
  nop
  trap
  .cfi_endproc
END stackful_root

#endif
