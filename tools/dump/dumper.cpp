#include "tools/dump/dumper.hpp"

namespace skerry::transfer {

using xseg::Result;
using xseg::Status;

bool Dumper::dump_batch(KeyFile& keys) {
  std::vector<BatchItem> batch;
  std::string key;
  for (uint32_t size = 0; batch.size() < kBatchItems && keys.next(key, size);)
    batch.push_back({.key = key, .value_bytes = size});
  run_and_count(batch, progress_, [&] {
    const Items items = nameable_items(batch, progress_);
    if (scope_ == Scope::kWholeRing) find_sizes(items);
    for (auto next = items.begin(); next != items.end();) {
      Items some;
      for (size_t bytes = 0; next != items.end() && bytes < kBatchBytes; ++next) {
        some.push_back(*next);
        bytes += (*next)->value_bytes;
      }
      dump(some);
      writer_.flush();
    }
  });
  return !batch.empty();
}

// Without the sizes, one pipeline could bring in a batch of the largest values.
void Dumper::find_sizes(const Items& items) {
  look_up(source_, items, Detail::kPresence, [](BatchItem& item, const Result& found) {
    item.value_bytes = found.number;
    return false;
  });
}

void Dumper::dump(const Items& items) {
  std::string outage;
  look_up(source_, items, Detail::kAll, [&](BatchItem& item, const Result& found) {
    if (is_error_line_of(found,
                         {Status::kUnavailable, Status::kTimedOut, Status::kOutcomeUnknown})) {
      outage = found.value;
    } else if (check_found(item, source_, found, progress_)) {
      writer_.add({.key = item.key,
                   .value = found.value,
                   .flags = found.flags,
                   .expiry = found.expiry,
                   .is_binary_key = found.has(xtypes::kBinaryKey)});
      item.outcome = Outcome::kCopied;
      item.value_bytes = found.value.size();
    }
    return false;
  });
  if (outage.empty()) return;
  throw xseg::Error("{} cannot serve some of its items: {}. Dump it again once it is healthy.",
                    source_.name(), xseg::quoted(outage));
}

}  // namespace skerry::transfer
