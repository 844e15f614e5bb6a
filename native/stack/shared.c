/*
 * The stack holds the frames of one context, its occupant. They are copied out only when another context is resumed,
 * and later copied back to the same addresses. The resumer does the copying, from a stack of its own.
 *
 * A bare context is its stack pointer, so the bytes in use are those from there to the top.
 */
#define STACKFUL_BARE
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "announce.h"
#include "os.h"

/* A function may use this much below its stack pointer, on the ABI that allows most. */
enum { RED_ZONE = 512 };

struct stackful_shared_stack {
  stackful_stack memory;
  unsigned id;
  size_t contexts;
  stackful_shared_context* occupant;
  /* Set while the occupant runs. */
  stackful_context resumer;
  identity* resumer_identity;
};

struct stackful_shared_context {
  stackful_shared_stack* stack;
  stackful_shared_body body; /* NULL once it has returned */
  stackful_context frame;    /* NULL until it starts */
  void* copy;
  size_t capacity;
#ifdef STACKFUL_ANNOUNCED
  identity who;
#endif
};

#ifdef STACKFUL_ANNOUNCED
static identity* identity_of(stackful_shared_context* context) { return &context->who; }
#else
static identity* identity_of(stackful_shared_context* context) { return (void)context, NULL; }
#endif

static char* bottom_of(const stackful_shared_stack* stack) { return (char*)stack->memory.top - stack->memory.size; }

static size_t bytes_used(const stackful_shared_context* context) {
  return (size_t)((char*)context->stack->memory.top - (char*)context->frame);
}

static void drop_copy(stackful_shared_context* context) {
  free(context->copy);
  context->copy = NULL;
  context->capacity = 0;
}

static void vacate(stackful_shared_stack* stack) {
  announce_blank(stack->occupant->frame, bytes_used(stack->occupant));
  stack->occupant = NULL;
}

static bool copy_out(stackful_shared_context* context) {
  const size_t used = bytes_used(context);
  /* A context that was deep once does not keep paying for it. */
  if (used > context->capacity || used < context->capacity / 2) {
    void* copy = malloc(used);
    if (!copy) return false;
    drop_copy(context);
    context->copy = copy;
    context->capacity = used;
  }
  asan_unpoison(context->frame, used);
  memcpy(context->copy, context->frame, used);
  return true;
}

/* Memcheck forbids what lies below the last occupant's stack pointer. */
static void prepare(const stackful_shared_stack* stack, size_t used) {
  const size_t size = used + RED_ZONE < stack->memory.size ? used + RED_ZONE : stack->memory.size;
  announce_blank((char*)stack->memory.top - size, size);
}

static void begin(stackful_transfer transfer) {
  void** message = transfer.data;
  stackful_shared_context* self = message[0];
  announce_arrive(identity_of(self), self->stack->resumer_identity);
  self->stack->resumer = transfer.from;
  void* result = self->body(self, message[1]);
  self->body = NULL;
  stackful_shared_yield(self, result);
}

static bool occupy(stackful_shared_stack* stack, stackful_shared_context* context) {
  if (stack->occupant) {
    if (!copy_out(stack->occupant)) return false;
    vacate(stack);
  }
  if (context->frame) {
    prepare(stack, bytes_used(context));
    memcpy(context->frame, context->copy, bytes_used(context));
  } else {
    prepare(stack, RED_ZONE);
    context->frame = stackful_make(stack->memory.top, stack->memory.size, begin);
  }
  stack->occupant = context;
  return true;
}

int stackful_shared_stack_create(stackful_shared_stack** stack, size_t size) {
  if (!stack) return EINVAL;
  stackful_shared_stack* created = calloc(1, sizeof *created);
  if (!created) return ENOMEM;
  int error = stackful_stack_allocate(&created->memory, STACKFUL_STACK_PROTECTED, size);
  /* On Windows a context remembers how far its stack has grown, which the others would make untrue. */
  if (!error && !stackful_os_commit(bottom_of(created), created->memory.size)) error = ENOMEM;
  if (error) {
    stackful_stack_release(&created->memory);
    free(created);
    return error;
  }
  created->id = announce_stack(bottom_of(created), created->memory.size);
  *stack = created;
  return 0;
}

int stackful_shared_stack_destroy(stackful_shared_stack* stack) {
  if (!stack) return 0;
  if (stack->contexts > 0) return EBUSY;
  announce_stack_gone(stack->id, bottom_of(stack), stack->memory.size);
  stackful_stack_release(&stack->memory);
  free(stack);
  return 0;
}

int stackful_shared_create(stackful_shared_context** context, stackful_shared_stack* stack, stackful_shared_body body) {
  if (!context || !stack || !body) return EINVAL;
  stackful_shared_context* created = malloc(sizeof *created);
  if (!created) return ENOMEM;
  *created = (stackful_shared_context){.stack = stack, .body = body};
  identity* who = identity_of(created);
  if (who) *who = (identity){.bottom = bottom_of(stack), .size = stack->memory.size};
  stack->contexts++;
  *context = created;
  return 0;
}

int stackful_shared_resume(stackful_shared_context* context, void* data, void** result) {
  if (!context || !context->body) return EINVAL;
  stackful_shared_stack* stack = context->stack;
  if (stack->resumer) return EBUSY;
  void* first[] = {context, data};
  if (!context->frame) data = first;
  if (stack->occupant != context && !occupy(stack, context)) return ENOMEM;

  identity* self = stack->resumer_identity = stackful_announce_running(identity_of(context));
  announce_leave(self, identity_of(context));
  const stackful_transfer back = stackful_jump(context->frame, data);
  announce_arrive(self, identity_of(context));

  context->frame = back.from;
  stack->resumer = NULL;
  if (!context->body) {
    vacate(stack);
    drop_copy(context);
  }
  if (result) *result = back.data;
  return 0;
}

void* stackful_shared_yield(stackful_shared_context* self, void* data) {
  stackful_shared_stack* stack = self->stack;
  if (stack->occupant != self || !stack->resumer) {
    fputs("stackful: stackful_shared_yield was given a context that is not running\n", stderr);
    abort();
  }
  stackful_announce_running(stack->resumer_identity);
  announce_leave(identity_of(self), stack->resumer_identity);
  const stackful_transfer transfer = stackful_jump(stack->resumer, data);
  announce_arrive(identity_of(self), stack->resumer_identity);
  stack->resumer = transfer.from;
  return transfer.data;
}

int stackful_shared_done(const stackful_shared_context* context) { return !context->body; }

int stackful_shared_destroy(stackful_shared_context* context) {
  if (!context) return 0;
  stackful_shared_stack* stack = context->stack;
  if (stack->occupant == context) {
    if (stack->resumer) return EBUSY;
    vacate(stack);
  }
  announce_end(identity_of(context));
  stack->contexts--;
  free(context->copy);
  free(context);
  return 0;
}
