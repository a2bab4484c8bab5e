#pragma once

#include <deque>
#include <mutex>
#include <span>
#include <string>

#include "peers/common/items/topics.hpp"
#include "xseg/segment.hpp"
#include "xtypes/xcache.hpp"

namespace cached {

// The latest evictions, for items::kEvictionsTopic. It records only while someone keeps asking, so
// a reader that dies leaves no cost behind. Any thread may call.
//
// An eviction's number comes from the cache's count of evictions. That count outlives the process,
// so a reader can tell how many it has missed, even across a restart.
class EvictionLog final : public xtypes::EvictionListener {
 public:
  static constexpr xseg::Seconds kLeaseSeconds = 5;
  static constexpr size_t kMaxBytes = size_t{2} << 20;

  // The segment must outlive the log.
  explicit EvictionLog(const xseg::Segment& segment) : segment_(segment) {}

  void on_eviction(xtypes::Item item) override;
  // Answers the topic, with a page in `room`. The caller must hold no lock of `cache`.
  xseg::Result read(uint64_t cursor, std::span<char> room, const xtypes::Xcache& cache);

 private:
  struct Entry {
    size_t bytes() const { return sizeof(Entry) + key.size(); }

    items::ScannedItem item;
    std::string key;
  };

  const xseg::Segment& segment_;
  std::mutex mutex_;
  xseg::Seconds lease_end_ = 0;
  std::deque<Entry> entries_;
  size_t bytes_ = 0;
  uint64_t first_ = 1;  // The number of the oldest entry.
};

}  // namespace cached
