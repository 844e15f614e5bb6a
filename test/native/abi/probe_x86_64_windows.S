#include "probe.h"

#ifdef STACKFUL_ABI_X86_64_WINDOWS

#define HOME_SIZE 32
#define REGISTERS_SIZE 224

.macro LOAD move, register
  \move at(%rax), \register
.endm

.macro STORE move, register
  \move \register, at(%rax)
.endm

.macro EACH_REGISTER action, start
  .set at, \start
  .irp register, %rbx, %rbp, %rdi, %rsi, %r12, %r13, %r14, %r15
  \action movq, \register
  .set at, at + 8
  .endr
  .irp n, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15
  \action movups, %xmm\n
  .set at, at + 16
  .endr
.endm

FUNCTION probe_call
  pushq %rcx
  subq $HOME_SIZE + REGISTERS_SIZE, %rsp
  movq %rsp, %rax
  EACH_REGISTER STORE, HOME_SIZE
  movq %rcx, %rax
  EACH_REGISTER LOAD, PROBE_BEFORE
  leaq PROBE_RESULT(%rax), %rcx
  movq PROBE_TO(%rax), %rdx
  movq PROBE_DATA(%rax), %r8
  movq PROBE_FN(%rax), %r9
  call *PROBE_PRIMITIVE(%rax)
  subq $PROBE_RESULT, %rax /* relies on the hidden pointer being returned */
  EACH_REGISTER STORE, PROBE_AFTER
  movq %rsp, %rax
  EACH_REGISTER LOAD, HOME_SIZE
  movl $REGISTERS_SIZE, %eax
  addq $HOME_SIZE + REGISTERS_SIZE + 8, %rsp
  ret

FUNCTION probe_stack_pointer
  leaq 8(%rsp), %rax
  ret

#endif
