/* Names the ABI being compiled for. Each assembly file is empty unless its ABI is the one. */
#ifndef STACKFUL_FCONTEXT_ABI_H
#define STACKFUL_FCONTEXT_ABI_H

#if defined(__x86_64__) && defined(__MINGW64__)
#define STACKFUL_ABI_X86_64_WINDOWS
#elif defined(_WIN32)
#error "stackful: on Windows, only x64 is supported, and only MinGW-w64 can assemble the context switch"
#elif defined(__x86_64__) && defined(__LP64__) && (defined(__ELF__) || defined(__APPLE__))
#define STACKFUL_ABI_X86_64_SYSV
#elif defined(__i386__) && defined(__linux__)
#define STACKFUL_ABI_I386_SYSV
#elif defined(__aarch64__) && defined(__LP64__) && !defined(__arm64e__)
#define STACKFUL_ABI_AARCH64
#elif defined(__arm__) && defined(__ARM_PCS_VFP) && defined(__ELF__)
#define STACKFUL_ABI_ARM_HARD_FLOAT
#elif defined(__MIPSEL__) && defined(__mips_hard_float) && defined(_ABIO32) && _MIPS_SIM == _ABIO32
#define STACKFUL_ABI_MIPS_O32
#elif defined(__MIPSEL__) && defined(__mips_hard_float) && defined(_ABI64) && _MIPS_SIM == _ABI64
#define STACKFUL_ABI_MIPS_N64
#elif defined(__powerpc64__) && _CALL_ELF == 2 && defined(__ALTIVEC__)
#define STACKFUL_ABI_PPC64_ELFV2
#else
#error "stackful has no context switch for this processor and ABI; docs/platforms.md lists those that it has"
#endif

#endif
