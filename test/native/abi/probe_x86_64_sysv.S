#include "probe.h"

#ifdef STACKFUL_ABI_X86_64_SYSV

.macro LOAD register
  movq at(%rax), \register
.endm

.macro STORE register
  movq \register, at(%rax)
.endm

.macro EACH_REGISTER action, start
  .set at, \start
  .irp register, %rbx, %rbp, %r12, %r13, %r14, %r15
  \action \register
  .set at, at + 8
  .endr
.endm

FUNCTION SYMBOL(probe_call)
  subq $56, %rsp
  movq %rdi, 48(%rsp)
  movq %rsp, %rax
  EACH_REGISTER STORE, 0
  movq %rdi, %rax
  EACH_REGISTER LOAD, PROBE_BEFORE
  movq PROBE_TO(%rax), %rdi
  movq PROBE_DATA(%rax), %rsi
  movq PROBE_FN(%rax), %rdx
  call *PROBE_PRIMITIVE(%rax)
  movq %rax, %rcx
  movq 48(%rsp), %rax
  movq %rcx, PROBE_RESULT(%rax)
  movq %rdx, PROBE_RESULT_DATA(%rax)
  EACH_REGISTER STORE, PROBE_AFTER
  movq %rsp, %rax
  EACH_REGISTER LOAD, 0
  movl $48, %eax
  addq $56, %rsp
  ret

FUNCTION SYMBOL(probe_stack_pointer)
  leaq 8(%rsp), %rax
  ret

#endif
