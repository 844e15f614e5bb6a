#include "parked.h"

namespace stackful {

namespace {

// A strand is old once this many scavenges in a row have visited it and changed nothing.
constexpr uint8_t kQuietScavengesUntilOld = 2;

// Each step is a bijection, so one changed word always changes the result.
uint64_t Mix(uint64_t digest, const Word* begin, const Word* end) {
  for (const Word* word = begin; word < end; word++) {
    digest = (digest ^ *word) * 0x9E3779B97F4A7C15;
    digest ^= digest >> 32;
  }
  return digest;
}

}  // namespace

ParkedStrands::ParkedStrands(const Layout& layout, bool skip_old)
    : layout_(layout),
      skip_old_(skip_old),
      recent_(
          layout, [](void* self, const Word*) { static_cast<ParkedStrands*>(self)->AtRecent(); }, this),
      gate_(
          layout, [](void* self, const Word* visitor) { static_cast<ParkedStrands*>(self)->AtGate(visitor); }, this),
      end_(
          layout,
          [](void* raw, const Word*) {
            auto* self = static_cast<ParkedStrands*>(raw);
            if (self->skipped_) self->gate_.node.next = self->skipped_;
            self->skipped_ = nullptr;
          },
          this) {
  recent_.node.LinkAfter(layout.in_use);
  gate_.node.LinkAfter(&recent_.node);
  end_.node.LinkAfter(&gate_.node);
}

void ParkedStrands::RemoveAll() {
  recent_.node.previous->next = end_.node.next;
  end_.node.next->previous = recent_.node.previous;
}

// V8 looks for the main stack's HandleScopeImplementer in its archive, and may reallocate its vectors there. Copying it
// in and out for each visit spares every switch from doing so.
void ParkedStrands::AtRecent() {
  if (IsMainParked()) std::copy_n(main_->handles, layout_.handles_words, main_->archive);
}

// V8 reads a node's `next` after visiting the node. The old strands are off the list only from here to the very next
// node, so nothing but this one visitor can miss them.
void ParkedStrands::AtGate(const Word* visitor) {
  if (IsMainParked()) std::copy_n(main_->archive, layout_.handles_words, main_->handles);
  visits_++;
  last_visitor_ = *visitor;
  if (!in_scavenge_ || last_visitor_ != scavenger_) return;
  skipped_ = gate_.node.next;
  gate_.node.next = &end_.node;
}

void ParkedStrands::Wake(Strand* strand) {
  strand->flags &= ~Strand::kAging;
  strand->quiet_scavenges = 0;
  strand->node.Unlink();
  Add(strand);
}

// Covers every slot that V8 visits for the strand: frames, archive, handles, and entered and saved contexts.
uint64_t ParkedStrands::Digest(Strand* strand) const {
  Word* const archive = strand->archive;
  uint64_t digest = Mix(0, reinterpret_cast<Word*>(strand->context), reinterpret_cast<Word*>(strand->start));
  digest = Mix(digest, archive, archive + layout_.relocatable_index());
  const HandleVector* vectors = VectorsOf(archive);
  for (size_t i = 0; i < vectors[0].size; i++) {
    const Word* block = reinterpret_cast<Word*>(vectors[0].data[i]);
    const Word* next_handle = reinterpret_cast<Word*>(archive[layout_.handles_words]);
    digest = Mix(digest, block, i + 1 < vectors[0].size ? block + layout_.block_words : next_handle);
  }
  for (const HandleVector& contexts : {vectors[1], vectors[layout_.vector_count() - 1]}) {
    digest = Mix(digest, contexts.data, contexts.data + contexts.size);
  }
  return digest;
}

template <typename Visit>
void ParkedStrands::ForEachCandidate(const Strand* running, Visit visit) {
  for (ThreadState* node = recent_.node.next; node != &gate_.node;) {
    Strand* strand = Strand::Of(node);
    node = node->next;
    // An open callback scope may hold a TryCatch that is not on the stack, where the digest would miss it.
    if (strand != running && strand->stack.top && strand->callback_depth == kRestingCallbackDepth) visit(strand);
  }
}

void ParkedStrands::BeforeCollection(int type, const Strand* running) {
  if (type != kScavenge || !skip_old_) return;
  in_scavenge_ = true;
  visits_ = 0;
  ForEachCandidate(running, [this](Strand* strand) {
    if (strand->flags & Strand::kAging) strand->digest = Digest(strand);
  });
}

void ParkedStrands::AfterCollection(int type, const Strand* running) {
  if (type != kScavenge || !in_scavenge_) return;
  in_scavenge_ = false;
  // More visits mean a nested collection, or a pass that pins objects. Then nothing is learnt from this scavenge.
  if (visits_ != 1) return;
  scavenger_ = last_visitor_;
  ForEachCandidate(running, [this](Strand* strand) {
    // A strand that runs often is spared the digests: they begin once it has sat through one scavenge.
    const bool quiet = (strand->flags & Strand::kAging) && strand->digest == Digest(strand);
    strand->flags |= Strand::kAging;
    strand->quiet_scavenges = quiet ? strand->quiet_scavenges + 1 : 0;
    if (strand->quiet_scavenges < kQuietScavengesUntilOld) return;
    strand->node.Unlink();
    strand->node.LinkAfter(&gate_.node);
  });
}

size_t ParkedStrands::CountOld() const {
  size_t count = 0;
  for (const ThreadState* node = gate_.node.next; node != &end_.node; node = node->next) count++;
  return count;
}

}  // namespace stackful
