#pragma once

#include <deque>
#include <thread>

#include "tests/xseg/test_segment.hpp"
#include "xseg/peer.hpp"

namespace xseg {

// The threads of one run, with a mapping of their own as a process would have.
class Threads {
 public:
  template <typename MakePeer>
  Threads(const Segment& segment, const PortSettings& settings, const PortDescription& description,
          MakePeer make_peer)
      : segment_(Segment::open(segment.directory().name())),
        binding_(segment_, settings, description) {
    binding_.set_phase(RunPhase::kServing);
    for (unsigned thread = 0; thread < settings.threads; ++thread) {
      peers_.push_back(make_peer(thread));
      loops_.emplace_back(binding_, thread, *peers_.back());
    }
    for (Loop& loop : loops_) threads_.emplace_back([&loop] { loop.run(); });
  }
  ~Threads() {
    for (Loop& loop : loops_) loop.stop();
    for (std::thread& thread : threads_) thread.join();
    for (Loop& loop : loops_) loop.close();
  }

 private:
  Segment segment_;
  Binding binding_;
  std::deque<Loop> loops_;
  std::vector<std::unique_ptr<Peer>> peers_;
  std::vector<std::thread> threads_;
};

}  // namespace xseg
