// The switch: V8's per-thread state is exchanged with the target's archive, and then the registers.
#include <cstring>

#include "builtin_state.h"
#include "runtime.h"

namespace stackful {

#define STACKFUL_INLINE inline __attribute__((always_inline))

namespace {

template <size_t kBytes>
STACKFUL_INLINE void Move(void* save_to, void* live, const void* load_from) {
  typedef char Chunk __attribute__((vector_size(kBytes), aligned(1), may_alias));
  *static_cast<Chunk*>(save_to) = *static_cast<Chunk*>(live);
  *static_cast<Chunk*>(live) = *static_cast<const Chunk*>(load_from);
}

// Copies kFixedWords to kFixedWords + kTailWords words with no loop and no call. The last moves overlap the others.
constexpr size_t kFixedWords = 24;
constexpr size_t kTailWords = 8;

template <size_t kBytes>
STACKFUL_INLINE void CopyTop(Word* to, const Word* from, size_t count) {
  typedef char Chunk __attribute__((vector_size(kBytes), aligned(1), may_alias));
  const auto copy = [](Word * to, const Word* from, size_t words) __attribute__((always_inline)) {
#pragma GCC unroll 16
    for (size_t i = 0; i < words * sizeof(Word) / kBytes; i++) {
      reinterpret_cast<Chunk*>(to)[i] = reinterpret_cast<const Chunk*>(from)[i];
    }
  };
  if (__builtin_expect(count - kFixedWords > kTailWords, 0)) {
    for (size_t i = 0; i < count; i++) static_cast<volatile Word*>(to)[i] = from[i];
    return;
  }
  copy(to, from, kFixedWords);
  copy(to + count - kTailWords, from + count - kTailWords, kTailWords);
}

STACKFUL_INLINE void Arrive(stackful_transfer arrival) { static_cast<Strand*>(arrival.data)->context = arrival.from; }

}  // namespace

template <size_t kChunkBytes>
STACKFUL_INLINE void Runtime::Exchange(Strand* from, Strand* to) {
  const Layout& layout = layout_;
  const Words& words = words_;

  // Another thread requests an interrupt by overwriting the JavaScript limit and then the C++ one. If the swap finds
  // no request, both of those stores come after ours. It comes first because it also drains the narrow stores that
  // V8 has just made, which the wide loads below would stall on.
  Word expected = from->limit;
  const Word limit = to->limit;
  *layout.real_js_limit = *words.real_c_limit = limit;
  __atomic_store_n(words.c_limit, limit, __ATOMIC_RELAXED);
  if (__builtin_expect(
          !__atomic_compare_exchange_n(layout.js_limit, &expected, limit, false, __ATOMIC_ACQ_REL, __ATOMIC_RELAXED),
          0)) {
    __atomic_store_n(words.c_limit, expected, __ATOMIC_RELAXED);
  }

  // The isolate uses a strand's HandleScopeImplementer where it lies.
  from->handles = *layout.handles;
  *layout.handles = to->handles;

  Word* const saved = from->top;
  const Word* const loaded = to->top;
  Word* const top = layout.top.words;
  const size_t count = layout.top.count;
  CopyTop<kChunkBytes>(saved, top, count);
  CopyTop<kChunkBytes>(top, loaded, count);
  Move<sizeof(Word)>(saved + count, layout.relocatable, loaded + count);

  // `next` and `limit`, then two ints. The field that V8 10 has after those is only set while it compiles.
  Word* const scope = layout.scope_data.words;
  const size_t below = layout.scope_data.count;
  Move<2 * sizeof(Word)>(saved - below, scope, loaded - below);
  Move<2 * sizeof(int)>(saved - below + 2, scope + 2, loaded - below + 2);

  Move<sizeof(Word)>(&from->callback_depth, layout.callback_depth, &to->callback_depth);
  *words.cached_stack_start = to->start;
  *words.heap_stack_start = to->heap_start;
  *words.stack_size = to->size;
  *words.central_stack_limit = to->wasm_limit;

  // The running strand stays on V8's list, looking empty.
  from->node.archive = from->archive;
  to->node.archive = layout_.pristine;
  running_ = to;
}

// Whether there is certainly nothing to do but the exchange.
STACKFUL_INLINE bool Runtime::IsPlain(const Strand* from, const Strand* to) const {
  const Words& words = words_;
  const Word unusual = to->flags | from->flags | (from->limit ^ *layout_.real_js_limit) |
                       (from->start ^ *words.cached_stack_start) | *layout_.interrupt_scopes |
                       *words.central_stack_state | (words.shutdown_list[0] ^ words.shutdown_list[1]) |
                       *layout_.formatting_stack_trace;
  return !unusual && !FindJoin(layout_, [](Word, Word) { return true; });
}

template <size_t kChunkBytes>
STACKFUL_INLINE void Runtime::TransferWith() {
  const uint32_t id = mailbox_->target;
  Strand* const from = running_;
  Strand* const to = id < strands_.size() ? strands_[id] : nullptr;
  if (__builtin_expect(!to || to == from || !IsPlain(from, to), 0)) return TransferWithCare(from, to);
  Exchange<kChunkBytes>(from, to);
  Arrive(stackful_jump(to->context, from));
}

Runtime::TransferFunction Runtime::ChooseTransfer() {
#ifdef __x86_64__
  if (__builtin_cpu_supports("avx")) return TransferWide;
#endif
  return [](Runtime* self) { self->TransferWith<16>(); };
}

#ifdef __x86_64__
__attribute__((target("avx"))) void Runtime::TransferWide(Runtime* self) { self->TransferWith<32>(); }
#endif

int32_t Runtime::Refusal(const Strand* from) const {
  // WebAssembly's record of the stack that it left is the isolate's, and cannot be handed from strand to strand.
  if (*words_.central_stack_state != 0) return Mailbox::kOnWasmStack;
  if (from != main_ && from->limit != *layout_.real_js_limit) return Mailbox::kInsideOtherCopy;
  // So is the chain of InterruptsScopes. JavaScript runs inside one only while the debugger is paused.
  if (*layout_.interrupt_scopes) return Mailbox::kInsideDebugger;
  return 0;
}

__attribute__((noinline)) void Runtime::TransferWithCare(Strand* from, Strand* to) {
  if (const int32_t refusal = !to || to == from || !entry_ ? Mailbox::kNoSuchStrand : Refusal(from)) {
    mailbox_->signal = refusal;
    return;
  }
  // To us the main stack is whichever one we are called on, which may be a strand of another copy of the package.
  if (from == main_) {
    from->limit = *layout_.real_js_limit;
    from->wasm_limit = *words_.central_stack_limit;
    from->start = *words_.cached_stack_start;
    from->heap_start = *words_.heap_stack_start;
    from->size = *words_.stack_size;
  }
  if (to->flags & Strand::kAging) parked_.Wake(to);
  if (to->flags & Strand::kFresh) {
    to->flags &= ~Strand::kFresh;
    to->context = stackful_make(reinterpret_cast<void*>(to->start), to->size, Root);
    parked_.Add(to);
    starting_context_ = *v8.GetCurrentContext(layout_.isolate).slot;
  }
  const auto jump = (from->flags | to->flags) & Strand::kPreservesFpu ? stackful_jump_fpu : stackful_jump;
  const BuiltinStateAside aside(layout_);
  Exchange<16>(from, to);
  Arrive(jump(to->context, from));
}

void Runtime::Root(stackful_transfer arrival) {
  Arrive(arrival);
  Runtime* const self = static_cast<Strand*>(arrival.data)->runtime;
  Isolate* const isolate = self->layout_.isolate;

  // No collection can have moved the context since it was read. The pristine archive has a handle scope open.
  v8.EnterContext(&self->starting_context_);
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
