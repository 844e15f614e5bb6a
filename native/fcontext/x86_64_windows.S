/*
 * x86_64 Windows, for MinGW-w64. A transfer is passed by reference and returned through a hidden pointer in rcx.
 *
 * The thread's environment block (TEB) describes the current stack: exception dispatch rejects frames outside its
 * bounds, and stack probes start from its limit. So those fields are switched like registers. Wine also chains its
 * own handlers from the exception list, and orders them by stack address.
 *
 *             suspended                           fresh
 *                                                +-----------------------+ top
 *                                                | 0: no return address  |
 *                                                | transfer              | <-+
 *            | caller's frame         |          | home space for entry  |   |
 *   resume   | return address         |          | root                  |   |
 *            | rbp rbx rdi rsi r12-15 |          | 0, entry, ...         |   |
 *   result   | hidden pointer         |          | hidden pointer        | --+
 *            | four TEB fields        |          | this stack's bounds   |
 *            | xmm6 ... xmm15         |          | unset                 |
 *            | transfer, home space   | for fn   | unset                 |
 *            +------------------------+          +-----------------------+ <- stackful_context
 */
#include "asm.h"

#ifdef STACKFUL_ABI_X86_64_WINDOWS

#define TEB_EXCEPTION_LIST 0x0
#define TEB_STACK_BASE 0x8
#define TEB_STACK_LIMIT 0x10
#define TEB_DEALLOCATION_STACK 0x1478

#define HOME_SIZE 32
#define FRAME_TRANSFER HOME_SIZE
#define FRAME_XMM(n) (48+16*(n-6))
#define FRAME_EXCEPTION_LIST 208
#define FRAME_STACK_BASE 216
#define FRAME_STACK_LIMIT 224
#define FRAME_DEALLOCATION_STACK 232
#define FRAME_RESULT 240
#define FRAME_PUSHED 248
#define FRAME_RBX 296
#define FRAME_RBP 304
#define FRAME_RESUME 312
#define FRAME_SIZE 320
#define ROOT_SIZE 64

.macro SAVE register
  pushq \register
  .seh_pushreg \register
.endm

.macro SAVE_XMM n
  movaps %xmm\n, FRAME_XMM(\n)(%rsp)
  .seh_savexmm %xmm\n, FRAME_XMM(\n)
.endm

.macro SWITCH_TEB field, slot
  movq %gs:\field, %rax
  movq %rax, \slot(%rsp)
  movq \slot(%rdx), %rax
  movq %rax, %gs:\field
.endm

/* Leaves the transfer in r10:r8. */
.macro SUSPEND
  SAVE %rbp
  SAVE %rbx
  SAVE %rdi
  SAVE %rsi
  SAVE %r12
  SAVE %r13
  SAVE %r14
  SAVE %r15
  subq $FRAME_PUSHED, %rsp
  .seh_stackalloc FRAME_PUSHED
  .irp n, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15
  SAVE_XMM \n
  .endr
  .seh_endprologue
  movq %rcx, FRAME_RESULT(%rsp)
  SWITCH_TEB TEB_EXCEPTION_LIST, FRAME_EXCEPTION_LIST
  SWITCH_TEB TEB_STACK_BASE, FRAME_STACK_BASE
  SWITCH_TEB TEB_STACK_LIMIT, FRAME_STACK_LIMIT
  SWITCH_TEB TEB_DEALLOCATION_STACK, FRAME_DEALLOCATION_STACK
  movq %rsp, %r10
  movq %rdx, %rsp
.endm

.macro STORE_TRANSFER pointer
  movq %r10, (\pointer)
  movq %r8, 8(\pointer)
.endm

.macro RESUME
  .irp n, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15
  movaps FRAME_XMM(\n)(%rsp), %xmm\n
  .endr
  addq $FRAME_PUSHED, %rsp
  .irp register, r15, r14, r13, r12, rsi, rdi, rbx, rbp
  popq %\register
  .endr
  ret
.endm

FUNCTION stackful_make
  .seh_proc stackful_make
  subq $HOME_SIZE + 24, %rsp
  .seh_stackalloc HOME_SIZE + 24
  .seh_endprologue
  movq %rcx, HOME_SIZE(%rsp)
  movq %rdx, HOME_SIZE + 8(%rsp)
  movq %r8, HOME_SIZE + 16(%rsp)
  call stackful_committed_limit
  movq %rax, %r10
  movq HOME_SIZE(%rsp), %rcx
  movq HOME_SIZE + 8(%rsp), %rdx
  movq HOME_SIZE + 16(%rsp), %r8
  movq %rcx, %r9
  subq %rdx, %r9
  movq %rcx, %rax
  andq $-16, %rax
  movq $0, -8(%rax)
  subq $ROOT_SIZE + FRAME_SIZE, %rax
  movq $-1, FRAME_EXCEPTION_LIST(%rax) /* the end of the chain */
  movq %rcx, FRAME_STACK_BASE(%rax)
  movq %r10, FRAME_STACK_LIMIT(%rax)
  movq %r9, FRAME_DEALLOCATION_STACK(%rax)
  leaq FRAME_SIZE + HOME_SIZE(%rax), %rcx
  movq %rcx, FRAME_RESULT(%rax)
  movq %r8, FRAME_RBX(%rax)
  movq $0, FRAME_RBP(%rax)
  leaq LOCAL(root)(%rip), %rcx
  movq %rcx, FRAME_RESUME(%rax)
  addq $HOME_SIZE + 24, %rsp
  ret
  .seh_endproc
END stackful_make

FUNCTION stackful_jump
  .seh_proc stackful_jump
  SUSPEND
  movq FRAME_RESULT(%rsp), %rax
  STORE_TRANSFER %rax
  RESUME
  .seh_endproc
END stackful_jump

FUNCTION stackful_jump_fpu
  .seh_proc stackful_jump_fpu
  subq $HOME_SIZE + 8, %rsp
  .seh_stackalloc HOME_SIZE + 8
  .seh_endprologue
  stmxcsr HOME_SIZE(%rsp)
  fnstcw HOME_SIZE + 4(%rsp)
  call stackful_jump
  ldmxcsr HOME_SIZE(%rsp)
  fldcw HOME_SIZE + 4(%rsp)
  addq $HOME_SIZE + 8, %rsp
  ret
  .seh_endproc
END stackful_jump_fpu

FUNCTION stackful_ontop
  .seh_proc stackful_ontop
  SUSPEND
  movq FRAME_RESULT(%rsp), %rcx
  leaq FRAME_TRANSFER(%rsp), %rdx
  STORE_TRANSFER %rdx
  call *%r9
  RESUME
  .seh_endproc
END stackful_ontop

/* Never entered from its start: the prologue only describes the frame that stackful_make lays out. */
FUNCTION stackful_root
  .seh_proc stackful_root
  .seh_handler stackful_unhandled, @except
  subq $ROOT_SIZE - 8, %rsp
  .seh_stackalloc ROOT_SIZE - 8
  .seh_endprologue
  nop
LOCAL(root):
  movq %rax, %rcx
  call *%rbx
  call stackful_entry_returned
  ud2
  .seh_endproc
END stackful_root

#endif
