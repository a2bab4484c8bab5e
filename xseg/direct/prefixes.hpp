#pragma once

#include <algorithm>
#include <bitset>
#include <string>
#include <string_view>
#include <vector>

#include "xseg/binding.hpp"

namespace xseg {

// Lets direct reads skip this run, except those of keys that start with one of `prefixes`. The run
// promises to forward all other gets, and their replies, unchanged. Before it breaks that promise,
// it has to call `binding.allow(DirectReads::kNone)`. Throws Error.
void let_reads_pass(const Binding& binding, const std::vector<std::string>& prefixes);

// The keys that start with any of some prefixes, such as those whose reads some runs want to see.
class PrefixSet {
 public:
  // Adds the prefixes that a run has published. Throws Error.
  void add_those_of(const Segment& segment, RunId run);
  void add(std::vector<std::string> prefixes);
  // The prefixes that start with no other, in order.
  const std::vector<std::string>& shortest() const { return sorted_; }

  // Returns whether the key, which must not be empty, starts with any of the prefixes.
  bool matches(std::string_view key) const {
    if (!first_bytes_[static_cast<uint8_t>(key.front())]) return false;
    const auto after = std::upper_bound(sorted_.begin(), sorted_.end(), key);
    return after != sorted_.begin() && key.starts_with(after[-1]);
  }

 private:
  std::bitset<256> first_bytes_;
  std::vector<std::string> sorted_;  // None of them starts with another.
};

}  // namespace xseg
