/*
 * x86_64 System V: Linux and macOS. This file explains the design; the other ports say only what differs.
 *
 * To its caller a jump is an ordinary function, so it keeps only what the ABI makes a callee keep. It pushes those
 * registers, and the stack pointer then *is* the suspended context. Continuing a context pops them again.
 *
 *             suspended by jump       suspended by jump_fpu       fresh from make
 *                                    | return address      |
 *            | caller's frame |      | MXCSR, x87 control  |     +---------------+ top, aligned to 16
 *   resume   | return address |      | restore_modes       |     | root          |
 *            | rbp            |      | rbp                 |     | 0             |
 *            | rbx            |      | rbx                 |     | entry         |
 *            | r12 ... r15    |      | r12 ... r15         |     | unset         |
 *            +----------------+      +---------------------+     +---------------+ <- stackful_context
 *
 * The three look alike from `resume` down, so any kind of jump continues any kind of context. Whatever else a context
 * needs is done by the code at its resume address.
 *
 * A transfer is passed in rdi:rsi and returned in rax:rdx.
 */
#include "asm.h"

#ifdef STACKFUL_ABI_X86_64_SYSV

#define FRAME_RBX 32
#define FRAME_RBP 40
#define FRAME_RESUME 48
#define FRAME_SIZE 56

.macro SAVE register
  pushq \register
  .cfi_adjust_cfa_offset 8
  .cfi_rel_offset \register, 0
.endm

.macro RESTORE register
  popq \register
  .cfi_adjust_cfa_offset -8
  .cfi_restore \register
.endm

/* Suspends into rax and continues rdi, up to its resume address. Both frames have one shape, so the unwind
   information is true of whichever stack is current. */
.macro SWITCH
  SAVE %rbp
  SAVE %rbx
  SAVE %r12
  SAVE %r13
  SAVE %r14
  SAVE %r15
  movq %rsp, %rax
  movq %rdi, %rsp
  RESTORE %r15
  RESTORE %r14
  RESTORE %r13
  RESTORE %r12
  RESTORE %rbx
  RESTORE %rbp
.endm

/* Goes to the address on top of the stack. The processor predicts that `ret` goes to r8, the return address of the
   call that began this jump. When both contexts jump from one call site that is right, and `ret` keeps the predictor
   in step for the returns that follow. Otherwise `ret` is sure to miss, while an indirect jump can be learned.
   r8 is only a hint: either way is correct. */
.macro RESUME
  cmpq %r8, (%rsp)
  je 1f
  popq %rcx
  .cfi_adjust_cfa_offset -8
  .cfi_register %rip, %rcx
  notrack jmp *%rcx
1:
  .cfi_adjust_cfa_offset 8
  .cfi_offset %rip, -8
  ret
.endm

FUNCTION SYMBOL(stackful_make)
  .cfi_startproc
  endbr64
  andq $-16, %rdi
  leaq -FRAME_SIZE(%rdi), %rax
  leaq LOCAL(root)(%rip), %rcx
  movq %rcx, FRAME_RESUME(%rax)
  movq $0, FRAME_RBP(%rax) /* ends the chain of frame pointers */
  movq %rdx, FRAME_RBX(%rax)
  ret
  .cfi_endproc
END SYMBOL(stackful_make)

FUNCTION SYMBOL(stackful_jump)
  .cfi_startproc
  endbr64
  movq (%rsp), %r8
  SWITCH
  movq %rsi, %rdx
  RESUME
  .cfi_endproc
END SYMBOL(stackful_jump)

FUNCTION SYMBOL(stackful_jump_fpu)
  .cfi_startproc
  endbr64
  movq (%rsp), %r8
  subq $8, %rsp
  .cfi_adjust_cfa_offset 8
  stmxcsr (%rsp)
  fnstcw 4(%rsp)
  /* A call in all but its effect on the return predictor. */
  leaq LOCAL(restore_modes)(%rip), %rcx
  pushq %rcx
  .cfi_adjust_cfa_offset 8
  SWITCH
  movq %rsi, %rdx
  /* A target that also keeps its modes is reached by falling through, which spares an indirect jump. */
  popq %r9
  .cfi_adjust_cfa_offset -8
  cmpq %rcx, %r9
  jne LOCAL(resume_plain)
  /* Its x87 control word is nearly always the one just saved. Reading MXCSR back would cost more than loading it. */
  movzwl FRAME_SIZE + 4(%rax), %ecx
  cmpw 4(%rsp), %cx
  je LOCAL(restore_sse_modes)
LOCAL(restore_modes):
  fldcw 4(%rsp)
LOCAL(restore_sse_modes):
  ldmxcsr (%rsp)
  addq $8, %rsp
  .cfi_adjust_cfa_offset -8
  RESUME
LOCAL(resume_plain):
  .cfi_def_cfa_offset 0
  .cfi_register %rip, %r9
  notrack jmp *%r9
  .cfi_endproc
END SYMBOL(stackful_jump_fpu)

/* The resume address is left on the stack, so `fn` seems to have been called from there. */
FUNCTION SYMBOL(stackful_ontop)
  .cfi_startproc
  endbr64
  SWITCH
  movq %rax, %rdi
  jmp *%rdx
  .cfi_endproc
END SYMBOL(stackful_ontop)

/* The outermost frame of every context. It has no return address, which is where unwinders stop. */
FUNCTION SYMBOL(stackful_root)
  .cfi_startproc
  .cfi_undefined %rip
  nop
LOCAL(root):
  movq %rax, %rdi
  movq %rdx, %rsi
  call *%rbx
  call SYMBOL(stackful_entry_returned)
  ud2
  .cfi_endproc
END SYMBOL(stackful_root)

#endif
