#pragma once

#include <condition_variable>
#include <functional>
#include <thread>

#include "peers/filed/items/item_files.hpp"
#include "xseg/segment.hpp"

namespace filed {

// Removes the files of items: in the background those that are gone, and on demand the oldest. It
// keeps nothing in memory for each item. Any thread may call, while it holds no place's lock.
class Reaper {
 public:
  // When an item expires or is flushed, or was; or kNever.
  using EndOf = std::function<xseg::Seconds(const ItemHeader&)>;

  Reaper(ItemFiles& files, const xseg::Segment& segment, EndOf end_of);

  void stop() { thread_ = {}; }
  // Some item of that folder, or of any, goes at this time. These two may be called with a lock.
  void expect(unsigned folder, xseg::Seconds expiry);
  void expect_everywhere(xseg::Seconds time);
  // False if there is no item left.
  bool evict();

  uint64_t reclaimed() const { return reclaimed_; }
  uint64_t evicted() const { return evicted_; }

 private:
  struct Victim {
    int64_t time;
    ItemFiles::Place place;
  };

  void run(const std::stop_token& stop);
  void sweep(unsigned folder, const std::stop_token& stop);
  void choose_victims();

  ItemFiles& files_;
  const xseg::Segment& segment_;
  EndOf end_of_;
  // For each folder, no item goes before this time. At first nothing is known.
  std::array<std::atomic<xseg::Seconds>, ItemFiles::kFolders> due_{};
  std::atomic<uint64_t> reclaimed_{0};
  std::atomic<uint64_t> evicted_{0};

  std::mutex victims_mutex_;
  std::vector<Victim> victims_;  // The oldest is last.
  unsigned next_folder_ = 0;

  std::jthread thread_;
};

}  // namespace filed
