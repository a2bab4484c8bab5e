#pragma once

#include <atomic>
#include <map>
#include <mutex>
#include <optional>
#include <string>

#include "xseg/command.hpp"

namespace frontend {

// Counts commands by the part of their key before a delimiter, for `stats detail`. Any thread may
// call. While counting is on, every request takes this class's lock.
class PrefixStats {
 public:
  static constexpr size_t kMaxPrefixes = 10'000;  // Further prefixes are not counted.

  PrefixStats(char delimiter, bool is_on) : delimiter_(delimiter), is_on_(is_on) {}

  char delimiter() const { return delimiter_; }
  bool is_on() const { return is_on_.load(std::memory_order_relaxed); }
  void set_on(bool on) { is_on_ = on; }

  void count(xseg::Op op, std::string_view key, xseg::Status status);
  void clear();
  // Returns one page of `stats detail dump`, starting at the prefix `from`, or else at the first.
  // It sets `from` to the start of the next page, or to nothing after the last page.
  std::string page(std::optional<std::string>& from) const;

 private:
  struct Counts {
    uint64_t gets = 0;
    uint64_t hits = 0;
    uint64_t sets = 0;
    uint64_t deletes = 0;
  };

  char delimiter_;
  std::atomic<bool> is_on_;
  mutable std::mutex mutex_;
  std::map<std::string, Counts, std::less<>> counts_;
};

}  // namespace frontend
