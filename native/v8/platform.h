// What the V8 layer needs from the operating system.
#pragma once

#include <cstddef>
#include <cstdint>
#include <string>

namespace stackful {

using Word = uintptr_t;

struct Span {
  Word* words = nullptr;
  size_t count = 0;
};

// The address of a function that the running Node exports, or null.
void* FindExport(const char* name);

// The value that `process.env` would give, or an empty string.
std::string EnvironmentVariable(const char* name);

// Copies from addresses that may not be mapped, without faulting.
class SafeReader {
 public:
  SafeReader();
  ~SafeReader();
  SafeReader(const SafeReader&) = delete;
  SafeReader& operator=(const SafeReader&) = delete;

  // Returns how many of the `count` words at `address` could be copied.
  size_t Read(Word address, Word* into, size_t count) const;

 private:
  int pipe_[2] = {-1, -1};
};

// Runs `body` to its end on a new thread. Returns false if no thread could be started.
bool RunOnOtherThread(void (*body)(void*), void* data);

// Calls `body` when this thread ends, unless it is the process that ends.
void AtThreadExit(void (*body)(void*), void* data);

// This thread's thread-local variables of the module that holds `function`.
Span ThreadLocalsOf(const void* function);

// Frees an array that V8 allocated with `new[]`.
void FreeV8Array(Word address);

}  // namespace stackful
