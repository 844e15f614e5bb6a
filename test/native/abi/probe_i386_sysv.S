#include "probe.h"

#ifdef STACKFUL_ABI_I386_SYSV

.macro LOAD register
  movl at(%eax), \register
.endm

.macro STORE register
  movl \register, at(%eax)
.endm

.macro EACH_REGISTER action, start
  .set at, \start
  .irp register, %ebx, %ebp, %esi, %edi
  \action \register
  .set at, at + 4
  .endr
.endm

FUNCTION probe_call
  subl $28, %esp
  movl %esp, %eax
  EACH_REGISTER STORE, 0
  movl 32(%esp), %eax
  EACH_REGISTER LOAD, PROBE_BEFORE
  pushl PROBE_FN(%eax)
  pushl PROBE_DATA(%eax)
  pushl PROBE_TO(%eax)
  leal PROBE_RESULT(%eax), %ecx
  pushl %ecx
  call *PROBE_PRIMITIVE(%eax)
  addl $12, %esp           /* relies on the hidden pointer being popped */
  subl $PROBE_RESULT, %eax /* and returned */
  EACH_REGISTER STORE, PROBE_AFTER
  movl %esp, %eax
  EACH_REGISTER LOAD, 0
  movl $16, %eax
  addl $28, %esp
  ret

FUNCTION probe_stack_pointer
  leal 4(%esp), %eax
  ret

#endif
