#pragma once

#include <condition_variable>
#include <thread>

#include "peers/proxy/dumps/walk.hpp"

namespace proxy {

// One client's listing of keys. A thread of its own runs a KeyWalk into a bounded queue, from which
// any proxy thread takes pages. No public call waits for a server or a disk.
class Dump final : private memcached::blocking::Waiter {
 public:
  // With `most_cold` it is KeyWalk::visit_cold, and otherwise visit_all.
  Dump(const Fleet& fleet, xseg::Seconds now, std::optional<uint64_t> most_cold);
  Dump(const Dump&) = delete;
  Dump& operator=(const Dump&) = delete;
  // Waits for the thread, which is quick once `has_ended`.
  ~Dump() { cancel(); }

  // Whether `fill` would give items, or the end.
  bool has_page_ready() const;
  // Moves items to the page while they fit. False if there will be no more. Throws xseg::Error if
  // the walk has failed.
  bool fill(items::ScanPage& page);

  void cancel();
  bool has_ended() const;

 private:
  void run(std::optional<uint64_t> most_cold);
  void push(const items::ScannedItem& item, std::string_view key);
  void between_steps() override;
  bool wait(Clock::time_point since, const std::vector<int>& readable) override;
  std::string timeout_text() const override;

  KeyWalk walk_;
  mutable std::mutex mutex_;
  std::condition_variable has_room_;
  std::deque<std::pair<items::ScannedItem, std::string>> queue_;
  std::string failure_;
  bool is_cancelled_ = false;
  bool has_ended_ = false;
  std::jthread thread_;  // Last, so that it is joined first.
};

}  // namespace proxy
