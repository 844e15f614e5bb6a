/*
 * i386 System V. Arguments are on the stack. A transfer is returned through a hidden pointer, which the callee pops,
 * so that pointer is part of a suspended context, and whoever continues the context writes the transfer there.
 *
 *             suspended                 fresh
 *                                      +----------------+ top
 *                                      | 8 unused bytes |
 *                                      | transfer       | <-+  the argument of entry
 *            | to, data       |        | padding        |   |
 *   result   | hidden pointer |        | hidden pointer | --+
 *   resume   | return address |        | root           |
 *            | ebp ebx esi edi|        | 0, entry, ...  |
 *            +----------------+        +----------------+ <- stackful_context
 */
#include "asm.h"

#ifdef STACKFUL_ABI_I386_SYSV

#define FRAME_EBX 8
#define FRAME_EBP 12
#define FRAME_RESUME 16
#define FRAME_RESULT 20
#define FRAME_SIZE 24
#define ARGUMENT_TO 24
#define ARGUMENT_DATA 28
#define ARGUMENT_FN 32
#define ROOT_SIZE 16
#define ROOT_PADDING 12 /* aligns a fresh frame like a suspended one, for stackful_ontop */

.macro PUSH_WORD operand
  pushl \operand
  .cfi_adjust_cfa_offset 4
.endm

.macro SAVE register
  PUSH_WORD \register
  .cfi_rel_offset \register, 0
.endm

.macro RESTORE register
  popl \register
  .cfi_adjust_cfa_offset -4
  .cfi_restore \register
.endm

/* Leaves the transfer in ecx:edx, and the target's hidden pointer in eax. */
.macro SUSPEND
  SAVE %ebp
  SAVE %ebx
  SAVE %esi
  SAVE %edi
  movl %esp, %ecx
  movl ARGUMENT_DATA(%ecx), %edx
  movl ARGUMENT_TO(%ecx), %esp
  movl FRAME_RESULT(%esp), %eax
.endm

.macro RESUME
  RESTORE %edi
  RESTORE %esi
  RESTORE %ebx
  RESTORE %ebp
  ret $4
.endm

FUNCTION stackful_make
  .cfi_startproc
  endbr32
  movl 4(%esp), %edx
  andl $-16, %edx
  subl $ROOT_SIZE, %edx
  leal -ROOT_PADDING - FRAME_SIZE(%edx), %eax
  movl %edx, FRAME_RESULT(%eax)
  movl 12(%esp), %ecx
  movl %ecx, FRAME_EBX(%eax)
  movl $0, FRAME_EBP(%eax)
  call 1f
1:
  .cfi_adjust_cfa_offset 4
  popl %ecx
  .cfi_adjust_cfa_offset -4
  addl $LOCAL(root) - 1b, %ecx
  movl %ecx, FRAME_RESUME(%eax)
  ret
  .cfi_endproc
END stackful_make

FUNCTION stackful_jump
  .cfi_startproc
  endbr32
  SUSPEND
  movl %ecx, (%eax)
  movl %edx, 4(%eax)
  RESUME
  .cfi_endproc
END stackful_jump

/* Node for i386 needs SSE2, so MXCSR is there. */
FUNCTION stackful_jump_fpu
  .cfi_startproc
  endbr32
  subl $16, %esp
  .cfi_adjust_cfa_offset 16
  stmxcsr (%esp)
  fnstcw 4(%esp)
  .rept 3 /* data, to and the hidden pointer: each push brings the next one to the same offset */
  PUSH_WORD 28(%esp)
  .endr
  call stackful_jump
  .cfi_adjust_cfa_offset -4
  ldmxcsr 8(%esp)
  fldcw 12(%esp)
  addl $24, %esp
  .cfi_adjust_cfa_offset -24
  ret $4
  .cfi_endproc
END stackful_jump_fpu

/* Calls `fn` below the target's frame. Its three words of arguments bring the stack back to a multiple of 16. */
FUNCTION stackful_ontop
  .cfi_startproc
  endbr32
  SUSPEND
  PUSH_WORD %edx
  PUSH_WORD %ecx
  PUSH_WORD %eax
  call *ARGUMENT_FN(%ecx)
  .cfi_adjust_cfa_offset -4
  addl $8, %esp
  .cfi_adjust_cfa_offset -8
  RESUME
  .cfi_endproc
END stackful_ontop

FUNCTION stackful_root
  .cfi_startproc
  .cfi_undefined %eip
  nop
LOCAL(root):
  addl $ROOT_PADDING, %esp
  call *%ebx
  call stackful_entry_returned /* hidden, so it is not reached through the PLT and needs no GOT in ebx */
  ud2
  .cfi_endproc
END stackful_root

#endif
