#pragma once

#include <chrono>
#include <deque>
#include <mutex>

#include "peers/tap/report.hpp"
#include "xseg/peer.hpp"
#include "xtypes/xcache/fair_mutex.hpp"

namespace tap {

// What the threads have seen since this was made.
class Survey {
 public:
  // A thread's traffic, and the lock that guards it.
  struct alignas(xseg::kLineBytes) Share {
    explicit Share(Traffic empty) : traffic(std::move(empty)) {}

    xtypes::FairMutex mutex;
    Traffic traffic;
  };

  Survey(unsigned threads, const Traffic& empty, size_t top);

  Share& share_of(unsigned thread) { return shares_[thread]; }
  // For any thread that holds no share's lock. Each is locked for as long as a copy takes.
  Report report();

 private:
  std::deque<Share> shares_;
  size_t top_;
  std::chrono::steady_clock::time_point start_ = std::chrono::steady_clock::now();
};

// Passes everything on, and counts it. A get is counted at its reply, which tells how it went, and
// any other request on its way in, while it still has its value.
class Tap final : public xseg::Peer {
 public:
  Tap(Survey& survey, unsigned thread)
      : survey_(survey), share_(survey.share_of(thread)), lock_(share_.mutex, std::defer_lock) {}

  void on_requests(std::span<xseg::Request> requests) override;
  void on_passing_reply(const xseg::Request& reply) override;
  bool on_turn() override;

 private:
  void count(const xseg::Request& request, const Tally& tally);
  void publish();

  Survey& survey_;
  Survey::Share& share_;
  std::unique_lock<xtypes::FairMutex> lock_;  // From a round's first count until its end.
};

}  // namespace tap
