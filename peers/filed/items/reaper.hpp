#pragma once

#include <condition_variable>
#include <functional>
#include <thread>

#include "peers/filed/items/item_files.hpp"
#include "xseg/segment.hpp"

namespace filed {

// Removes the files of items. A background thread removes those that have expired or were flushed,
// and `evict` removes the oldest. It keeps nothing in memory for each item. Any thread may call.
class Reaper {
 public:
  // Returns when an item expires or is flushed, which may be in the past, or kNever.
  using ExpiryOf = std::function<xseg::Seconds(const ItemHeader&)>;

  Reaper(ItemFiles& files, const xseg::Segment& segment, ExpiryOf expiry_of);

  void stop() { thread_ = {}; }
  // Has the background thread sweep that subfolder at this time or sooner.
  void schedule(unsigned folder, xseg::Seconds expiry);
  // Removes one of the oldest items, unless it has changed since it was sampled. Returns false if
  // there is no item left, or if the removal fails. The caller must hold no path's lock.
  bool evict();

  uint64_t reclaimed() const { return reclaimed_; }
  uint64_t evicted() const { return evicted_; }

 private:
  struct Victim {
    int64_t time;
    ItemFiles::Path path;
  };

  void run(const std::stop_token& stop);
  void sweep(unsigned folder, const std::stop_token& stop);
  void choose_victims();

  ItemFiles& files_;
  const xseg::Segment& segment_;
  ExpiryOf expiry_of_;
  // When each subfolder is next swept. At the start all are due.
  std::array<std::atomic<xseg::Seconds>, ItemFiles::kFolders> due_{};
  std::atomic<uint64_t> reclaimed_{0};
  std::atomic<uint64_t> evicted_{0};

  std::mutex victims_mutex_;
  std::vector<Victim> victims_;  // The oldest is last.
  unsigned next_folder_ = 0;

  std::jthread thread_;
};

}  // namespace filed
