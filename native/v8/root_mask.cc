#include "root_mask.h"

#include <utility>

#include "tagged.h"

namespace stackful {

RootMask::RootMask(const Layout& layout)
    : layout_(layout),
      first_(
          layout, [](void* self, const Word*) { static_cast<RootMask*>(self)->Hide(); }, this),
      last_(
          layout, [](void* self, const Word*) { static_cast<RootMask*>(self)->Show(); }, this) {}

// IsolateData::fast_c_call_caller_fp_ is among the four words before the ThreadLocalTop, and is the only one of them
// that ever points into the stack.
Word* RootMask::FastCallFrame() const {
  if (!v8.AtLeast(12, 4)) return nullptr;
  const Word here = reinterpret_cast<Word>(__builtin_frame_address(0));
  for (Word* word = layout_.top.words - 4; word < layout_.top.words; word++) {
    if (*word > here && *word < *layout_.cached_stack_start) return word;
  }
  return nullptr;
}

bool RootMask::HasAsyncFrame() const {
  return layout_.async_frame && IsHeapObject(*layout_.async_frame) && *layout_.async_frame != layout_.undefined;
}

bool RootMask::HasOtherWasmStacks() const {
  return layout_.wasm_stacks && layout_.wasm_stacks[1] - layout_.wasm_stacks[0] > sizeof(Word);
}

void RootMask::Hide() {
  if (Word* slot = FastCallFrame()) {
    fast_call_slot_ = slot;
    fast_call_frame_ = std::exchange(*slot, 0);
  }
  if (HasAsyncFrame()) async_frame_ = std::exchange(*layout_.async_frame, layout_.undefined);
  if (HasOtherWasmStacks()) {
    wasm_stacks_end_ = std::exchange(layout_.wasm_stacks[1], layout_.wasm_stacks[0] + sizeof(Word));
    central_stack_state_ = std::exchange(*layout_.central_stack_state, 0);
  }
}

void RootMask::Show() {
  if (fast_call_slot_) *std::exchange(fast_call_slot_, nullptr) = fast_call_frame_;
  if (async_frame_) *layout_.async_frame = std::exchange(async_frame_, 0);
  if (wasm_stacks_end_) {
    layout_.wasm_stacks[1] = std::exchange(wasm_stacks_end_, 0);
    *layout_.central_stack_state = central_stack_state_;
  }
}

void RootMask::BeforeCollection(int type) {
  if (linked_ || !(FastCallFrame() || HasAsyncFrame() || HasOtherWasmStacks())) return;
  first_.node.LinkAfter(layout_.in_use);
  last_.node.LinkAfter(layout_.in_use->previous);
  linked_ = true;
  // A hook runs after its own node's visit. Only a scavenge minds that one extra visit. Hiding now also leaves a
  // second copy of the package with nothing to hide, so that our hook stays the last.
  if (type == kScavenge) Hide();
}

void RootMask::AfterCollection() {
  if (!std::exchange(linked_, false)) return;
  Show();
  first_.node.Unlink();
  last_.node.Unlink();
}

}  // namespace stackful
