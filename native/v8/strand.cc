#include "strand.h"

#include <algorithm>
#include <cstdlib>
#include <cstring>
#include <new>

namespace stackful {

namespace {

constexpr size_t kAboveFirstPage = 1024 * sizeof(Word);
constexpr size_t kHandlesInFirstPage = 16;

Word* FirstBlock(const stackful_stack& stack) {
  return reinterpret_cast<Word*>(static_cast<char*>(stack.top) - kAboveFirstPage) - kHandlesInFirstPage;
}

size_t HeaderBytes(const Layout& layout) {
  return (sizeof(Strand) + layout.archive_words * sizeof(Word) + 31 + 15) & ~15;
}

Strand* Initialise(void* memory, const Layout& layout) {
  Strand* strand = new (memory) Strand{};
  // The saved ThreadLocalTop is 32-byte aligned, for the wide moves.
  strand->top =
      reinterpret_cast<Word*>((reinterpret_cast<Word>(strand + 1) + layout.top_index() * sizeof(Word) + 31) & ~31);
  strand->archive = strand->handles = strand->top - layout.top_index();
  std::copy_n(layout.pristine, layout.archive_words, strand->archive);
  strand->node.archive = strand->archive;
  strand->node.manager = layout.in_use->manager;
  return strand;
}

}  // namespace

int Strand::Create(const Layout& layout, stackful_stack_kind kind, size_t usable, Strand** result) {
  const size_t above = kAboveFirstPage + kHandlesInFirstPage * sizeof(Word) + HeaderBytes(layout);
  stackful_stack stack;
  if (const int error = stackful_stack_allocate(&stack, kind, above + usable + kHeadroom)) return error;

  Strand* strand = Initialise(static_cast<char*>(stack.top) - above, layout);
  strand->stack = stack;
  strand->flags = kFresh;
  strand->start = strand->heap_start = reinterpret_cast<Word>(strand);
  strand->limit = strand->compiler_limit = strand->wasm_limit = strand->start - usable;
  strand->size = usable + kHeadroom;
  strand->callback_depth = kRestingCallbackDepth;
  // V8 takes the spare block for the first handle. The root's handles stay in it, so V8 never frees it.
  strand->archive[layout.spare_block_index] = reinterpret_cast<Word>(FirstBlock(stack));
  *result = strand;
  return 0;
}

Strand* Strand::CreateMain(const Layout& layout) {
  return Initialise(operator new (HeaderBytes(layout), std::align_val_t{alignof(Strand)}), layout);
}

void Strand::Destroy(const Layout& layout) {
  if (!stack.top) return operator delete (this, std::align_val_t{alignof(Strand)});
  if (!(flags & kFresh)) {
    HandleVector* vectors = VectorsOf(archive);
    for (size_t i = 1; i < vectors[0].size; i++) FreeV8Array(vectors[0].data[i]);
    for (size_t i = 0; i < layout.vector_count(); i++) FreeV8Array(reinterpret_cast<Word>(vectors[i].data));
    FreeV8Array(archive[layout.spare_block_index]);
  }
  stackful_stack memory = stack;
  stackful_stack_release(&memory);
}

// The HandleScopeData counts the open scopes: the pristine one, that of the root's call, and that of the switch.
bool Strand::HasNativeFrames(const Layout& layout) const {
  constexpr int kOwnScopes = 3;
  int level;
  memcpy(&level, archive + layout.handles_words + 2, sizeof(level));
  return level > kOwnScopes;
}

void Strand::Trim(Word in_use, size_t segment_size) const {
  // Trimming runs on the stack itself at times, and a signal may come at any time.
  constexpr size_t kMargin = 16 * 1024;
  const Word depth = start - in_use;
  if (depth >= size) return;
  const Word kept = (depth + kMargin + segment_size - 1) / segment_size * segment_size;
  if (kept < size) stackful_stack_trim(&stack, reinterpret_cast<void*>(start - kept));
}

}  // namespace stackful
