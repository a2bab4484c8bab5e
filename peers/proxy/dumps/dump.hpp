#pragma once

#include <condition_variable>
#include <deque>
#include <thread>

#include "peers/proxy/dumps/key_lister.hpp"

namespace proxy {

// One client's listing of keys. Its own thread runs a KeyLister into a bounded queue, from which
// any proxy thread takes pages. No public method waits for a backend or a disk. The destructor
// cancels and joins the thread, which is quick once `has_ended`.
class Dump final : private memcached::blocking::Waiter {
 public:
  // Starts the thread, or throws std::system_error. KeyLister explains `most_cold`.
  Dump(const BackendSet& backends, xseg::Seconds now, std::optional<uint64_t> most_cold)
      : lister_(backends, now, most_cold, *this), thread_(std::bind_front(&Dump::run, this)) {}

  // Whether `fill` would give items, or report the end.
  bool has_page_ready() const;
  // Moves items to the page while they fit. Returns false if there will be no more. Throws
  // xseg::Error if the listing has failed.
  bool fill(items::ScanPage& page);

  // Asks the thread to stop, and does not wait for it.
  void cancel() { thread_.request_stop(); }
  bool has_ended() const { return has_ended_; }

 private:
  void run(std::stop_token stop);
  void check_interrupt() override;
  bool wait(Clock::time_point since, int fd) override;
  std::string timeout_text() const override;

  KeyLister lister_;
  std::stop_token stop_;
  std::atomic<bool> has_ended_{false};
  mutable std::mutex mutex_;  // Guards the next three.
  std::condition_variable_any has_space_;
  std::deque<std::pair<items::ScannedItem, std::string>> queue_;
  std::string failure_;
  std::jthread thread_;  // Last, so that it is joined first.
};

}  // namespace proxy
