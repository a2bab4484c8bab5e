#include "peers/frontend/prefix_stats.hpp"

#include <vector>

#include <fmt/core.h>

#include "peers/common/bytes/escape.hpp"

namespace frontend {

[[gnu::noinline]] void PrefixStats::count(xseg::Op op, std::string_view key, xseg::Status status) {
  const size_t end = key.find(delimiter_);
  const bool is_set = stores_value(op);
  if (end == std::string_view::npos || !(returns_value(op) || is_set || op == xseg::Op::kDelete))
    return;
  const std::lock_guard lock(mutex_);
  auto found = counts_.find(key.substr(0, end));
  if (found == counts_.end()) {
    if (counts_.size() == kMaxPrefixes) return;
    found = counts_.emplace(key.substr(0, end), Counts{}).first;
  }
  Counts& counts = found->second;
  ++(returns_value(op) ? counts.gets : is_set ? counts.sets : counts.deletes);
  if (returns_value(op) && status == xseg::Status::kOk) ++counts.hits;
}

void PrefixStats::clear() {
  const std::lock_guard lock(mutex_);
  counts_.clear();
}

std::string PrefixStats::page(std::optional<std::string>& from) const {
  constexpr size_t kPageBytes = size_t{32} << 10;  // Escapes can make the text three times this.
  std::vector<std::pair<std::string, Counts>> rows;
  {
    const std::lock_guard lock(mutex_);
    auto row = counts_.lower_bound(from.value_or(""));
    for (size_t bytes = 0; row != counts_.end() && bytes < kPageBytes; ++row) {
      rows.emplace_back(*row);
      bytes += row->first.size() + sizeof(Counts);
    }
    from = row == counts_.end() ? std::nullopt : std::optional(row->first);
  }
  std::string text;
  for (const auto& [prefix, counts] : rows) {
    text += fmt::format("PREFIX {} get {} hit {} set {} del {}\r\n", bytes::as_one_word(prefix),
                        counts.gets, counts.hits, counts.sets, counts.deletes);
  }
  return text;
}

}  // namespace frontend
