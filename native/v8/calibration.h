// Measures a Layout with public V8 functions and markers. Offsets differ between builds, so none is assumed.
#pragma once

#include <functional>
#include <string>
#include <vector>

#include "layout.h"

namespace stackful {

// Fills `layout` and returns an empty string, or returns why this runtime cannot be served.
// `probes` holds the JavaScript half: see lib/probes.ts.
std::string Calibrate(napi_env env, napi_value probes, Layout* layout);

// The steps, and what they share. Each returns false after recording the failure.
class Calibration {
 public:
  Calibration(napi_env env, napi_value probes, Layout* layout);

  bool FindThreadManager();
  bool FindStackLimits();
  bool FindArchive();
  bool FindStackStarts();
  bool FindWasmStacks();
  bool FindContextList();
  bool FindJoinList();
  bool FindShutdownList();
  bool FindStackTraceFlag();
  bool FindCallbackDepth();
  bool FindAsyncFrame();

  const char* failed_step() const { return failed_step_; }

 private:
  using Words = std::vector<Word>;
  struct Handover;

  // Every step ends here, which is also where STACKFUL_FAIL_STEP makes one fail for the tests.
  bool Require(const char* step, bool holds);

  // The one index below `count` that matches, or -1 if there are none or several.
  template <typename Matches>
  static ptrdiff_t Unique(size_t count, Matches matches) {
    ptrdiff_t found = -1;
    for (size_t i = 0; i < count; i++) {
      if (!matches(i)) continue;
      if (found >= 0) return -1;
      found = i;
    }
    return found;
  }

  // The one word of the isolate whose index matches, or null. What may lie past the isolate's end is searched last.
  template <typename Matches>
  Word* UniqueField(Matches matches) const {
    ptrdiff_t index = Unique(certain_, matches);
    if (index < 0) index = Unique(extent_, matches);
    return index < 0 ? nullptr : isolate_ + index;
  }

  // Calls `probes[name](observe)`, which calls `observe(subject)` from inside some builtin.
  void Probe(const char* name, const std::function<void(Word)>& observe);

  Words Snapshot() const { return Words(isolate_, isolate_ + extent_); }
  bool InTop(size_t index) const { return size_t(isolate_ + index - layout_.top.words) < layout_.top.count; }
  bool InTable(size_t index) const;
  // The first `count` words of what the isolate's field points to, as far as they can be read.
  size_t ReadThrough(size_t index, Word* into, size_t count) const;
  bool IsOnThisStack(Word address) const;
  bool MatchArchive(const Handover& handover);
  bool MakePristine(const Handover& handover);

  napi_env env_;
  napi_value probes_;
  Layout& layout_;
  SafeReader reader_;
  Word* isolate_;
  size_t extent_ = 0;   // how many words at `isolate_` are searched
  size_t certain_ = 0;  // how many of them are sure to be the isolate's
  ThreadState* free_list_ = nullptr;
  const char* failed_step_ = nullptr;
  bool interrupted_ = false;
};

}  // namespace stackful
