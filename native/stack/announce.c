/*
 * make, jump and ontop as they are under a tool. A stackful_context then points to a `suspension`, which adds what
 * the tools must be told to the bare context.
 */
#define STACKFUL_BARE
#include "announce.h"

#ifdef STACKFUL_ANNOUNCED
#include <search.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>

#include "os.h"

typedef stackful_transfer (*ontop_function)(stackful_transfer);

typedef struct suspension {
  stackful_context bare;
  identity* who;
  /* What it sent when it left. */
  struct suspension* to;
  void* data;
  ontop_function ontop;
} suspension;

/* A context that was made. Nothing says when one has ended, so this lasts until its stack is forgotten or reused. */
typedef struct made {
  char *bottom, *top;
  unsigned stack_id;
  identity who;
  suspension fresh;
  void (*entry)(stackful_transfer);
} made;

static void* made_by_top;

/* The running context, unless it is the thread's own. It is never read after a jump, which may change the thread. */
static _Thread_local identity* running;
static _Thread_local identity thread_identity;

static int compare_tops(const void* one, const void* other) {
  const uintptr_t a = (uintptr_t)((const made*)one)->top, b = (uintptr_t)((const made*)other)->top;
  return (a > b) - (a < b);
}

/* Matches any context whose top lies in the range. */
static int compare_range(const void* range, const void* other) {
  if ((uintptr_t)((const made*)other)->top <= (uintptr_t)((const made*)range)->bottom) return 1;
  return compare_tops(range, other) < 0 ? -1 : 0;
}

static made* remove_within(const made* range) {
  stackful_os_lock();
  made** node = tfind(range, &made_by_top, compare_range);
  made* found = node ? *node : NULL;
  if (found) tdelete(found, &made_by_top, compare_tops);
  stackful_os_unlock();
  return found;
}

void stackful_announced_forget(void* top, size_t size) {
  const made range = {.bottom = (char*)top - size, .top = top};
  for (made* context; (context = remove_within(&range)); free(context)) {
    announce_end(&context->who);
    announce_stack_gone(context->stack_id, context->bottom, (size_t)(context->top - context->bottom));
  }
}

HOOK stackful_transfer arrive(stackful_transfer bare) {
  suspension* from = bare.data;
  from->bare = bare.from;
  announce_arrive(from->to->who, from->who);
  const stackful_transfer transfer = {(stackful_context)from, from->data};
  return from->ontop ? from->ontop(transfer) : transfer;
}

static void begin(stackful_transfer bare) {
  const made* context = (made*)((char*)((suspension*)bare.data)->to - offsetof(made, fresh));
  void (*entry)(stackful_transfer) = context->entry;
  entry(arrive(bare));
}

stackful_context stackful_announced_make(void* top, size_t size, void (*entry)(stackful_transfer)) {
  stackful_announced_forget(top, size);
  char* bottom = (char*)top - size;
  made* context = malloc(sizeof *context);
  if (context) {
    *context = (made){.bottom = bottom, .top = top, .who = {.bottom = bottom, .size = size}, .entry = entry};
    context->stack_id = announce_stack(bottom, size);
    context->fresh = (suspension){.bare = stackful_make(top, size, begin), .who = &context->who};
  }
  stackful_os_lock();
  const bool kept = context && tsearch(context, &made_by_top, compare_tops);
  stackful_os_unlock();
  if (!kept) {
    fputs("stackful: out of memory while announcing a context\n", stderr);
    abort();
  }
  return (stackful_context)&context->fresh;
}

identity* stackful_announce_running(identity* next) {
  identity* previous = running ? running : &thread_identity;
  running = next;
  return previous;
}

static stackful_transfer leave(stackful_context to, void* data, ontop_function ontop,
                               stackful_transfer (*jump)(stackful_context, void*)) {
  suspension self = {.to = (suspension*)to, .data = data, .ontop = ontop};
  self.who = stackful_announce_running(self.to->who);
  const stackful_context bare = self.to->bare;
  announce_leave(self.who, self.to->who);
  return arrive(jump(bare, &self));
}

stackful_transfer stackful_announced_jump(stackful_context to, void* data) {
  return leave(to, data, NULL, stackful_jump);
}

stackful_transfer stackful_announced_jump_fpu(stackful_context to, void* data) {
  return leave(to, data, NULL, stackful_jump_fpu);
}

stackful_transfer stackful_announced_ontop(stackful_context to, void* data, ontop_function fn) {
  return leave(to, data, fn, stackful_jump);
}
#endif
