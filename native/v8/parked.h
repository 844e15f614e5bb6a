// Keeps every started strand on V8's in-use list, and lets scavenges skip those that point to nothing young.
// docs/internals.md gives the argument that this is safe.
//
//   anchor -> recent strands ... -> gate -> old strands ... -> end -> anchor
#pragma once

#include "root_hook.h"
#include "strand.h"

namespace stackful {

class ParkedStrands {
 public:
  ParkedStrands(const Layout& layout, bool skip_old);
  // Takes every node of ours off V8's list, for good.
  void RemoveAll();

  void AddMain(Strand* main) { Add(main_ = main); }
  // For a strand that is about to run for the first time.
  void Add(Strand* strand) { strand->node.LinkAfter(&recent_.node); }
  // For a strand that is about to run again, and has the flag kAging.
  void Wake(Strand* strand);

  void BeforeCollection(int type, const Strand* running);
  void AfterCollection(int type, const Strand* running);

  size_t CountOld() const;

 private:
  void AtRecent();
  void AtGate(const Word* visitor);
  bool IsMainParked() const { return main_->node.archive == main_->archive; }
  uint64_t Digest(Strand* strand) const;
  template <typename Visit>
  void ForEachCandidate(const Strand* running, Visit visit);

  const Layout& layout_;
  const bool skip_old_;
  // Another copy of the package may have nodes before and after ours, never among them.
  RootHook recent_;
  RootHook gate_;
  RootHook end_;
  Strand* main_ = nullptr;
  ThreadState* skipped_ = nullptr;

  bool in_scavenge_ = false;
  int visits_ = 0;
  Word last_visitor_ = 0;
  Word scavenger_ = 0;  // the virtual table of the scavenger's root visitor
};

}  // namespace stackful
