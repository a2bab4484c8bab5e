#pragma once

#include <span>
#include <vector>

#include "xseg/command.hpp"

namespace bench {

// Fills `value` with bytes that a Checker can verify. The value begins with `stamp`, which is
// unique to this write of the key. Every later byte is derived from the stamp, the `number` in the
// key's name, and the value's size.
void write_test_value(uint32_t number, uint64_t stamp, std::span<char> value);
constexpr size_t kSmallestTestValue = 16;

// Remembers the last write of each key, and verifies the values that are read, for --verify. It
// must be told of every write to its keys, in the order in which they were served. A miss is never
// an error, since a cache may evict.
class Checker {
 public:
  explicit Checker(size_t keys) : stamps_(keys, kUnknown) {}

  void note_set(size_t key, uint64_t stamp, xseg::Status status);
  void note_delete(size_t key, xseg::Status status);
  // Returns the name of the error, or nothing if the value is correct:
  //   "wrong value"  It was not written for this key, or not at this size.
  //   "torn value"   It begins as one write of this key, and continues as something else.
  //   "stale value"  It is intact, but is not what the key's last write stored.
  std::string_view check(size_t key, uint32_t number, std::string_view value) const;
  // False before the key's first write, and after a write that failed.
  bool knows(size_t key) const { return stamps_[key] != kUnknown; }

 private:
  // No write may have these stamps.
  static constexpr uint64_t kUnknown = UINT64_MAX;
  static constexpr uint64_t kDeleted = UINT64_MAX - 1;

  std::vector<uint64_t> stamps_;
};

}  // namespace bench
