// A stack that JavaScript can run on, with the V8 state that belongs to it. All of it sits at the stack's top, so
// that a shallow coroutine touches one page:
//
//   top of the mapping ->  | the rest of the first handle block  |  untouched until needed
//   page boundary      ->  | its first few handles, growing up   |
//                          | archive                             |
//                          | Strand                              |
//   start              ->  | frames, growing down                |
//                          | ...                                 |
//   limit              ->  | headroom for native frames          |
//   bottom             ->  | guard                               |
#pragma once

#include "../include/stackful.h"
#include "layout.h"

namespace stackful {

// V8 checks its limit only in JavaScript and in its own recursions. Node gives workers as much below theirs.
constexpr size_t kHeadroom = sizeof(Word) == 8 ? 192 * 1024 : 128 * 1024;

class Runtime;

struct alignas(16) Strand {
  // Why a switch to this strand must take the slow path.
  enum : uint8_t { kFresh = 1, kOld = 2, kPreservesFpu = 4 };

  ThreadState node;
  stackful_context context;  // valid while it is not running
  Word* archive;
  Word* top;  // the ThreadLocalTop in the archive
  // The HandleScopeImplementer, which begins the archive. The main stack's is V8's own, as native frames point to it.
  Word* handles;
  Word limit;
  Word compiler_limit;
  Word wasm_limit;
  Word heap_start;
  Word start;
  Word size;
  Word callback_depth;
  uint8_t flags;
  stackful_stack stack;
  Runtime* runtime;

  // Returns 0, or an errno value.
  static int Create(const Layout& layout, stackful_stack_kind kind, size_t usable, Strand** strand);
  // The strand of the stack that the thread is on. It has no memory of its own for frames.
  static Strand* CreateMain(const Layout& layout);
  // Frames that are still on the stack are dropped without running.
  void Destroy(const Layout& layout);

  // Whether it is parked in JavaScript that native code has called, other than its root.
  bool HasNativeFrames(const Layout& layout) const;

  // Gives back the whole segments that lie below `in_use`.
  void Trim(Word in_use, size_t segment_size) const;

  static Strand* Of(ThreadState* node) { return reinterpret_cast<Strand*>(node); }
};

// A strand's callback scopes are never the outermost, so ticks and microtasks never run on it.
constexpr Word kRestingCallbackDepth = 1;

}  // namespace stackful
