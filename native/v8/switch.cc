// The switch: V8's per-thread state is exchanged with the target's archive, and then the registers.
#include <cstring>

#include "builtin_state.h"
#include "runtime.h"

namespace stackful {

namespace {

#define STACKFUL_INLINE inline __attribute__((always_inline))

// Copies kMin to 2 * kMin words with two moves of a fixed size, which need no loop and no call.
template <size_t kMin>
STACKFUL_INLINE void Copy(Word* to, const Word* from, size_t count) {
  if (__builtin_expect(count - kMin > kMin, 0)) return static_cast<void>(memcpy(to, from, count * sizeof(Word)));
  memcpy(to, from, kMin * sizeof(Word));
  memcpy(to + count - kMin, from + count - kMin, kMin * sizeof(Word));
}

struct Arrival {
  Runtime* runtime;
  Strand* from;
  Word context;
};

}  // namespace

STACKFUL_INLINE void Runtime::Exchange(Strand* from, Strand* to) {
  const Layout& layout = layout_;
  const Words& words = words_;
  Word* saved = from->archive();
  Word* loaded = to->archive();

  // The isolate uses a strand's HandleScopeImplementer where it lies, in the archive. The main stack's is V8's own,
  // and native frames there point to it, so that one is copied out and back.
  if (from == main_) {
    main_handles_ = *layout.handles;
    Copy<8>(saved, main_handles_, layout.handles_words);
    from->limit = *layout.real_js_limit;
    from->wasm_limit = *words.central_stack_limit;
    from->start = *words.cached_stack_start;
    from->heap_start = *words.heap_stack_start;
    from->size = *words.stack_size;
  }
  if (to == main_) Copy<8>(main_handles_, loaded, layout.handles_words);
  *layout.handles = to == main_ ? main_handles_ : loaded;

  const Span scope = layout.scope_data;
  const Span top = layout.top;
  saved += layout.handles_words;
  loaded += layout.handles_words;
  for (size_t i = 0; i < scope.count; i++) {
    saved[i] = scope.words[i];
    scope.words[i] = loaded[i];
  }
  saved += scope.count;
  loaded += scope.count;
  Copy<16>(saved, top.words, top.count);
  Copy<16>(top.words, loaded, top.count);
  saved[top.count] = *layout.relocatable;
  *layout.relocatable = loaded[top.count];

  from->callback_depth = *layout.callback_depth;
  *layout.callback_depth = to->callback_depth;
  *words.cached_stack_start = to->start;
  *words.heap_stack_start = to->heap_start;
  *words.stack_size = to->size;
  *words.central_stack_limit = to->wasm_limit;

  // Another thread requests an interrupt by overwriting the JavaScript limit and then the C++ one. If the swap finds
  // no request, both of those stores come after ours.
  Word expected = from->limit;
  const Word limit = to->limit;
  *layout.real_js_limit = *words.real_c_limit = limit;
  __atomic_store_n(words.c_limit, limit, __ATOMIC_RELAXED);
  if (!__atomic_compare_exchange_n(layout.js_limit, &expected, limit, false, __ATOMIC_ACQ_REL, __ATOMIC_RELAXED)) {
    __atomic_store_n(words.c_limit, expected, __ATOMIC_RELAXED);
  }

  // The running strand stays on V8's list, looking empty.
  from->node.archive = from->archive();
  to->node.archive = layout_.pristine;
  running_ = to;
}

// Whether there is certainly nothing to do but the exchange.
STACKFUL_INLINE bool Runtime::IsPlain(const Strand* from, const Strand* to) const {
  const Words& words = words_;
  const Word unusual = to->flags | from->flags | (from->limit ^ *layout_.real_js_limit) | *words.guard_tail[0] |
                       *words.guard_tail[1] | *words.guard_tail[2] | *words.central_stack_state |
                       (words.shutdown_list[0] ^ words.shutdown_list[1]) | *layout_.formatting_stack_trace;
  return !unusual && !FindJoin(layout_, [](Word, Word) { return true; });
}

void Runtime::Transfer() {
  const uint32_t id = mailbox_->target;
  Strand* const from = running_;
  Strand* const to = id < strands_.size() ? strands_[id] : nullptr;
  if (__builtin_expect(!to || to == from || !IsPlain(from, to), 0)) return TransferWithCare(from, to);
  Exchange(from, to);
  Arrival departure{this, from, 0};
  const stackful_transfer arrival = stackful_jump(to->context, &departure);
  static_cast<Arrival*>(arrival.data)->from->context = arrival.from;
}

int32_t Runtime::Refusal(const Strand* from) const {
  // WebAssembly's record of the stack that it left is the isolate's, and cannot be handed from strand to strand.
  if (*words_.central_stack_state != 0) return Mailbox::kOnWasmStack;
  if (from != main_ && from->limit != *layout_.real_js_limit) return Mailbox::kInsideOtherCopy;
  // An InterruptsScope is open on this stack, as it is while the debugger is paused. Their chain is the isolate's.
  const Word here = reinterpret_cast<Word>(__builtin_frame_address(0));
  for (const Word* word : words_.guard_tail) {
    constexpr Word kFarthest = 64 * 1024 * 1024;
    if (*word > here && *word - here < kFarthest) return Mailbox::kInsideDebugger;
  }
  return 0;
}

__attribute__((noinline)) void Runtime::TransferWithCare(Strand* from, Strand* to) {
  if (const int32_t refusal = !to || to == from || !entry_ ? Mailbox::kNoSuchStrand : Refusal(from)) {
    mailbox_->signal = refusal;
    return;
  }
  Arrival departure{this, from, 0};
  if (to->flags & Strand::kAging) parked_.Wake(to);
  if (to->flags & Strand::kFresh) {
    to->flags &= ~Strand::kFresh;
    to->context = stackful_make(reinterpret_cast<void*>(to->start), to->size, Root);
    parked_.Add(to);
    departure.context = *v8.GetCurrentContext(layout_.isolate).slot;
  }
  const auto jump = (from->flags | to->flags) & Strand::kPreservesFpu ? stackful_jump_fpu : stackful_jump;
  const BuiltinStateAside aside(layout_);
  Exchange(from, to);
  const stackful_transfer arrival = jump(to->context, &departure);
  static_cast<Arrival*>(arrival.data)->from->context = arrival.from;
}

void Runtime::Root(stackful_transfer transfer) {
  Arrival arrival = *static_cast<Arrival*>(transfer.data);
  arrival.from->context = transfer.from;
  Runtime* const self = arrival.runtime;
  Isolate* const isolate = self->layout_.isolate;

  // No collection can have moved the context since it was read. The pristine archive has a handle scope open.
  v8.EnterContext(&arrival.context);
  const Local context = v8.GetCurrentContext(isolate);
  napi_value entry, receiver, number;
  napi_get_reference_value(self->env_, self->entry_, &entry);
  napi_get_undefined(self->env_, &receiver);
  napi_create_int32(self->env_, kStarted, &number);
  Local reason = Hold(isolate, *ToLocal(number).slot);
  for (;;) {
    napi_handle_scope scope;
    v8.CallFunction(ToLocal(entry).slot, context, ToLocal(receiver), 1, &reason);
    v8.CancelTerminateExecution(isolate);
    ForgetJoins(self->layout_);
    napi_open_handle_scope(self->env_, &scope);
    napi_create_int32(self->env_, IsStopping(self->env_) ? kThreadStopping : kTerminated, &number);
    *reason.slot = *ToLocal(number).slot;
    napi_close_handle_scope(self->env_, scope);
  }
}

}  // namespace stackful
