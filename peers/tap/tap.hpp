#pragma once

#include "peers/tap/recorder.hpp"
#include "xseg/peer.hpp"

namespace tap {

// One thread of the tap. It forwards every request, and counts it in the thread's Traffic.
//
// A get is counted when its reply passes, since only the reply tells a hit from a miss. Any other
// request is counted on its way in, before a reply overwrites its value.
class Tap final : public xseg::Peer {
 public:
  Tap(Recorder& recorder, unsigned thread)
      : recorder_(recorder),
        traffic_(recorder.traffic[thread]),
        lock_(recorder.mutexes[thread], std::defer_lock) {}

  void on_requests(std::span<xseg::Request> requests) override;
  void on_passing_reply(const xseg::Request& reply) override;
  bool on_turn() override;

 private:
  // Adds one request to the Traffic. The first call in a round takes the lock.
  void count(const xseg::Request& request, const Counts& counts);
  // Copies the totals to the port's counters, and releases the lock.
  void publish();

  Recorder& recorder_;
  Traffic& traffic_;
  Sources sources_;
  std::unique_lock<FairMutex> lock_;  // Guards `traffic_`.
};

}  // namespace tap
