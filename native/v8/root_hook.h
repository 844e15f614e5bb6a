#pragma once

#include <algorithm>

#include "layout.h"

namespace stackful {

// A node for the in-use list that holds no stack, and calls a function when V8 reaches it while visiting roots.
// Its archive's Relocatable chain is this object, whose IterateInstance V8 calls with the visitor. The deoptimiser
// walks the same list, and never calls it.
class RootHook {
 public:
  using Function = void (*)(void* data, const Word* visitor);

  RootHook(const Layout& layout, Function function, void* data) : function_(function), data_(data) {
    std::copy_n(layout.pristine, layout.archive_words, archive_);
    archive_[layout.relocatable_index()] = reinterpret_cast<Word>(this);
    node.archive = archive_;
    node.manager = layout.in_use->manager;
  }
  RootHook(const RootHook&) = delete;
  RootHook& operator=(const RootHook&) = delete;

 private:
  static void Visit(RootHook* self, const Word* visitor) { self->function_(self->data_, visitor); }
  // ABIs differ in how many entries the destructor takes before IterateInstance. V8 calls no other entry.
  static constexpr void (*kVirtualTable[])(RootHook*, const Word*) = {Visit, Visit, Visit};

  // v8::internal::Relocatable: a virtual table, the isolate and the previous link.
  [[maybe_unused]] const void* relocatable_[3] = {kVirtualTable, nullptr, nullptr};
  Function function_;
  void* data_;
  Word archive_[kMaxArchiveWords];

 public:
  ThreadState node{};
};

}  // namespace stackful
