// The strands of one copy of the library on one thread.
#pragma once

#include <cfenv>
#include <vector>

#include "parked.h"
#include "root_mask.h"
#include "strand.h"
#include "thread_end.h"

namespace stackful {

// Shared with JavaScript as an Int32Array, so that a switch has no arguments and no result. See lib/binding.ts.
struct Mailbox {
  enum Refusal : int32_t { kNoSuchStrand = -1, kInsideDebugger = -2, kOnWasmStack = -3, kInsideOtherCopy = -4 };
  static constexpr int32_t kTerminate = 3;  // see Signal in lib/context/strand.ts

  uint32_t target;
  int32_t signal;
};

class Runtime {
 public:
  // Why the entry function is called on a strand.
  enum Entry { kStarted, kTerminated, kThreadStopping };

  Runtime(napi_env env, const Layout& layout, Mailbox* mailbox, bool skip_old_stacks);
  // Leaves the isolate as it was found. The runtime then deletes itself when the thread ends.
  void Retire();
  ~Runtime();

  // `entry` runs at the root of each strand. It only ever ends by termination, and is then called again.
  void SetEntry(napi_value entry);
  // A function that calls Transfer.
  napi_value NewTransferFunction();
  // Leaves the running strand for the one in the mailbox, or writes a refusal there.
  void Transfer() { transfer_(this); }

  // Returns 0, or an errno value.
  int CreateStrand(stackful_stack_kind kind, size_t usable, uint32_t* id);
  // Null unless `id` is a strand with a stack of ours.
  Strand* Find(uint32_t id) const { return id > 0 && id < strands_.size() ? strands_[id] : nullptr; }
  // False if it is running.
  bool DestroyStrand(uint32_t id);
  void Trim(Strand* strand, size_t segment_size) const;

  void PreserveFpu(Strand* strand, bool preserve);

  void Terminate() const { v8.TerminateExecution(layout_.isolate); }
  size_t CountOldStrands() const { return parked_.CountOld(); }

 private:
  using TransferFunction = void (*)(Runtime*);
  static constexpr size_t kFewestTopWords = 25;
  static constexpr size_t kMostTopWords = 32;
  template <size_t kTopWords>
  static TransferFunction ChooseTransfer(size_t top_words);
  template <size_t kTopWords>
  static void TransferWide(Runtime* self);
  template <size_t kChunkBytes, size_t kTopWords>
  void TransferWith();
  bool IsPlain(const Strand* from, const Strand* to) const;
  void TransferWithCare(Strand* from, Strand* to);
  int32_t Refusal(const Strand* from) const;
  template <size_t kChunkBytes, size_t kTopWords>
  void Exchange(Strand* from, Strand* to);
  void UnwindNativeFrames();
  static void Root(stackful_transfer arrival);
  static void BeforeCollection(Isolate*, int type, int flags, void* self);
  static void AfterCollection(Isolate*, int type, int flags, void* self);

  const TransferFunction transfer_;
  Strand* running_;
  Strand* main_;
  Mailbox* mailbox_;
  std::vector<Strand*> strands_;
  Layout layout_;

  napi_env env_;
  napi_ref entry_ = nullptr;
  Word starting_context_ = 0;
  std::fenv_t shared_fpu_{};  // the modes of the strands that preserve none, while one that does is running
  std::vector<uint32_t> free_ids_;
  ParkedStrands parked_;
  RootMask mask_;
  ThreadEndWatch end_watch_;
  bool ending_ = false;
  int door_ = -1;
};

// A door is a V8 callback that is tied to one runtime, and so needs no look-up. Returns -1 if none is free.
int ClaimDoor(Runtime* runtime, FunctionCallback* callback);
void ReleaseDoor(int door);

}  // namespace stackful
