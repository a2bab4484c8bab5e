#include "peers/cached/items/eviction_log.hpp"

namespace cached {

[[gnu::noinline]] void EvictionLog::on_eviction(xtypes::Item item) {
  const xseg::Seconds now = segment_.now();
  const std::lock_guard lock(mutex_);
  if (now > lease_end_) {
    set_on(false);
    first_ += std::exchange(entries_, {}).size();
    bytes_ = 0;
    return;
  }
  const items::ScannedItem evicted{.cas = 0,
                                   .size = 0,
                                   .value_size = static_cast<uint32_t>(item.value_size()),
                                   .expiry = item.expiry(),
                                   .last_access = item.last_access(now),
                                   .marks = item.marks(),
                                   .key_size = static_cast<uint8_t>(item.key().size())};
  entries_.push_back({evicted, std::string(item.key())});
  for (bytes_ += entries_.back().bytes(); bytes_ > kMaxBytes; ++first_) {
    bytes_ -= entries_.front().bytes();
    entries_.pop_front();
  }
}

xseg::Result EvictionLog::read(uint64_t cursor, std::span<char> room, const xtypes::Xcache& cache) {
  using items::ScanPage;
  if (room.size() < ScanPage::kLeastRoom)
    return {.status = xseg::Status::kNeedsRoom, .number = ScanPage::kLeastRoom};
  // Not under the mutex, which is taken after a shard's lock.
  const uint64_t evicted = is_on() ? 0 : cache.stats().evicted;
  const std::lock_guard lock(mutex_);
  if (!is_on()) first_ = std::max(first_, evicted + 1);
  lease_end_ = segment_.now() + kLeaseSeconds;
  set_on(true);

  const uint64_t end = first_ + entries_.size();
  uint64_t next = cursor == 0 ? end : std::clamp(cursor, first_, end);
  ScanPage page(room);
  while (next != end && page.add(entries_[next - first_].item, entries_[next - first_].key)) ++next;
  return {.status = xseg::Status::kOk, .value = page.finish(next)};
}

}  // namespace cached
