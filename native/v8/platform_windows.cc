#ifdef _WIN32

#include <windows.h>

#include <algorithm>
#include <cstdlib>
#include <utility>

#include "platform.h"

namespace stackful {

void* FindExport(const char* name) { return reinterpret_cast<void*>(GetProcAddress(GetModuleHandleW(nullptr), name)); }

// getenv would read a copy that was made at start-up.
std::string EnvironmentVariable(const char* name) {
  char value[256];
  const DWORD length = GetEnvironmentVariableA(name, value, sizeof(value));
  return std::string(value, length < sizeof(value) ? length : 0);
}

SafeReader::SafeReader() = default;
SafeReader::~SafeReader() = default;

// The kernel does the reading. It refuses a guard page without using the guard up.
size_t SafeReader::Read(Word address, Word* into, size_t count) const {
  constexpr size_t kPage = 4096;
  const size_t wanted = count * sizeof(Word);
  size_t done = 0;
  while (done < wanted) {
    const size_t piece = std::min(wanted - done, kPage - (address + done) % kPage);
    const auto* from = reinterpret_cast<const void*>(address + done);
    if (!ReadProcessMemory(GetCurrentProcess(), from, reinterpret_cast<char*>(into) + done, piece, nullptr)) break;
    done += piece;
  }
  return done / sizeof(Word);
}

bool RunOnOtherThread(void (*body)(void*), void* data) {
  struct Call {
    void (*body)(void*);
    void* data;
  } call{body, data};
  const auto start = [](void* raw) -> DWORD {
    static_cast<Call*>(raw)->body(static_cast<Call*>(raw)->data);
    return 0;
  };
  // V8 takes any thread to have a stack of about 1 MiB.
  const HANDLE thread = CreateThread(nullptr, 2 << 20, start, &call, STACK_SIZE_PARAM_IS_A_RESERVATION, nullptr);
  if (!thread) return false;
  WaitForSingleObject(thread, INFINITE);
  CloseHandle(thread);
  return true;
}

// Fiber-local storage has the destructors that thread-local storage lacks. They also run for the thread that ends the
// process, after the other threads were killed with their locks held.
void AtThreadExit(void (*body)(void*), void* data) {
  struct Call {
    void (*body)(void*);
    void* data;
    Call* next;
  };
  static const auto process_is_ending = reinterpret_cast<BOOLEAN (*)()>(
      reinterpret_cast<void*>(GetProcAddress(GetModuleHandleW(L"ntdll.dll"), "RtlDllShutdownInProgress")));
  static const DWORD key = [] {
    // Node unloads a worker's addons before the thread ends.
    HMODULE self;
    GetModuleHandleExW(GET_MODULE_HANDLE_EX_FLAG_FROM_ADDRESS | GET_MODULE_HANDLE_EX_FLAG_PIN,
                       reinterpret_cast<LPCWSTR>(AtThreadExit), &self);
    return FlsAlloc([](void* raw) {
      if (process_is_ending()) return;
      for (auto* call = static_cast<Call*>(raw); call; delete std::exchange(call, call->next)) call->body(call->data);
    });
  }();
  if (key == FLS_OUT_OF_INDEXES || !process_is_ending) abort();
  FlsSetValue(key, new Call{body, data, static_cast<Call*>(FlsGetValue(key))});
}

// FindExport looks only in the executable. Its TLS directory says which of the thread's blocks is its own.
Span ThreadLocalsOf(const void*) {
  const auto* image = reinterpret_cast<const char*>(GetModuleHandleW(nullptr));
  const auto* headers =
      reinterpret_cast<const IMAGE_NT_HEADERS*>(image + reinterpret_cast<const IMAGE_DOS_HEADER*>(image)->e_lfanew);
  const DWORD offset = headers->OptionalHeader.DataDirectory[IMAGE_DIRECTORY_ENTRY_TLS].VirtualAddress;
  if (!offset) return {};
  const auto& directory = *reinterpret_cast<const IMAGE_TLS_DIRECTORY*>(image + offset);
  Word** blocks;  // TEB::ThreadLocalStoragePointer
  asm("movq %%gs:0x58, %0" : "=r"(blocks));
  const size_t bytes = directory.EndAddressOfRawData - directory.StartAddressOfRawData + directory.SizeOfZeroFill;
  return {blocks[*reinterpret_cast<const DWORD*>(directory.AddressOfIndex)], bytes / sizeof(Word)};
}

// Node has a C runtime of its own, whose malloc is the process heap. MinGW's free belongs to another heap.
void FreeV8Array(Word address) {
  if (address) HeapFree(GetProcessHeap(), 0, reinterpret_cast<void*>(address));
}

}  // namespace stackful

#endif
