// V8's tagged values, in a build without pointer compression. Calibration fails on any other build.
#pragma once

#include "platform.h"

namespace stackful {

// A FixedArray and a Context both begin with a map and a length.
constexpr size_t kArrayHeaderWords = 2;

inline bool IsHeapObject(Word value) { return (value & 3) == 1; }
inline Word* FieldsOf(Word object) { return reinterpret_cast<Word*>(object - 1); }
inline Word* ElementsOf(Word array) { return FieldsOf(array) + kArrayHeaderWords; }
inline size_t SmallInteger(Word value) { return value >> (sizeof(Word) == 8 ? 32 : 1); }

}  // namespace stackful
