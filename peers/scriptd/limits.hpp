#pragma once

#include <cstddef>
#include <cstdint>

namespace scriptd {

// What one execution of a method or a hook may use.
struct Budget {
  uint64_t instructions = 0;
  size_t memory = 0;
  size_t largest_value = 0;  // Of an object, an item and an answer.
};

constexpr size_t kLongestTypeName = 32;
constexpr size_t kLargestScript = size_t{1} << 20;
constexpr size_t kMaxScripts = 256;
constexpr size_t kMaxHooks = 64;  // Of one script.
constexpr size_t kMaxArguments = 1024;
constexpr int kDeepestTable = 16;
constexpr unsigned kDeepestCall = 4;  // A client's call has depth zero.
// The reads, writes and calls of other items that one request may cause, at all depths together.
constexpr size_t kMaxAccesses = 1024;

}  // namespace scriptd
