#pragma once

#include <span>
#include <vector>

#include "xseg/command.hpp"

namespace bench {

// A value that describes itself opens with a stamp that tells it from other writes of its key.
// Every later byte follows from that stamp, the number in the key's name and the value's size.
constexpr size_t kSmallestDescribedValue = 16;
void describe(uint32_t number, uint64_t stamp, std::span<char> value);

enum class Flaw : uint8_t {
  kNone,
  kWrong,  // It was not written for this key, or not at this size.
  kTorn,   // It begins as one write of this key, and goes on as something else.
  kStale,  // It is whole, but not what the key's last write left.
};

// Such as "torn value".
std::string_view name_of(Flaw flaw);

// Knows what some keys must hold. It has to be told of every write to them, in the order served.
// An item that misses is never a flaw, since a cache may evict.
class Checker {
 public:
  explicit Checker(size_t keys) : stamps_(keys, kUnknown) {}

  void note_set(size_t key, uint64_t stamp, xseg::Status status);
  void note_delete(size_t key, xseg::Status status);
  Flaw judge(size_t key, uint32_t number, std::string_view value) const;
  bool knows(size_t key) const { return stamps_[key] != kUnknown; }

 private:
  // No write may have these stamps.
  static constexpr uint64_t kUnknown = UINT64_MAX;
  static constexpr uint64_t kDeleted = UINT64_MAX - 1;

  std::vector<uint64_t> stamps_;
};

}  // namespace bench
