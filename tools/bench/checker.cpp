#include "tools/bench/checker.hpp"

#include <cstring>

#include "tools/bench/random.hpp"

namespace bench {
namespace {

constexpr uint64_t kFormatVersion = 1;
constexpr size_t kWord = sizeof(uint64_t);

// Calls `visit(offset, word, bytes)` for each word after the stamp. The last may be short.
template <typename Visit>
void for_each_word(uint32_t number, uint64_t stamp, size_t size, Visit visit) {
  const uint64_t seed = random_at(random_at(random_at(kFormatVersion, number), stamp), size);
  size_t offset = kWord;
  for (; offset + kWord <= size; offset += kWord) visit(offset, random_at(seed, offset), kWord);
  if (offset < size) visit(offset, random_at(seed, offset), size - offset);
}

}  // namespace

void write_test_value(uint32_t number, uint64_t stamp, std::span<char> value) {
  std::memcpy(value.data(), &stamp, kWord);
  for_each_word(number, stamp, value.size(), [value](size_t offset, uint64_t word, size_t bytes) {
    std::memcpy(&value[offset], &word, bytes);
  });
}

void Checker::note_set(size_t key, uint64_t stamp, xseg::Status status) {
  stamps_[key] = status == xseg::Status::kOk ? stamp : kUnknown;
}

void Checker::note_delete(size_t key, xseg::Status status) {
  const bool is_gone = status == xseg::Status::kOk || status == xseg::Status::kNotFound;
  stamps_[key] = is_gone ? kDeleted : kUnknown;
}

std::string_view Checker::check(size_t key, uint32_t number, std::string_view value) const {
  if (value.size() < kSmallestTestValue) return "wrong value";
  uint64_t stamp = 0;
  std::memcpy(&stamp, value.data(), kWord);
  std::string_view error;
  for_each_word(number, stamp, value.size(), [&](size_t offset, uint64_t word, size_t bytes) {
    if (error.empty() && std::memcmp(&value[offset], &word, bytes) != 0)
      error = offset == kWord ? "wrong value" : "torn value";
  });
  if (!error.empty() || stamps_[key] == kUnknown || stamps_[key] == stamp) return error;
  return "stale value";
}

}  // namespace bench
