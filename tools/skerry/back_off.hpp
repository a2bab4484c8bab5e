#pragma once

#include <chrono>

#include "xtypes/backoff.hpp"

namespace skerry {

// Judges a peer by how its runs end: how long to wait before the next, and whether its data is the
// likely cause. It has no clock.
//
// A run that was killed says nothing against the data, however often that happens, and a kill is
// soon over. A run that ended by a fault of its own may well do so again.
class BackOff {
 public:
  using Duration = std::chrono::milliseconds;

  static constexpr unsigned kFaultsToDistrust = 5;

  // Returns the pause before the next run.
  Duration note_end(Duration lived, bool is_own_fault) {
    using namespace std::chrono_literals;
    if (lived > 60s) faults_ = 0;
    if (is_own_fault) ++faults_;
    if (lived > (is_own_fault ? 10s : 1s)) backoff_.reset();
    return backoff_.next(is_own_fault ? 5s : 200ms);
  }

  bool distrusts_data() const { return faults_ >= kFaultsToDistrust; }
  void note_fresh_data() { faults_ = 0; }

 private:
  xtypes::Backoff backoff_;
  unsigned faults_ = 0;  // With no long run between them.
};

}  // namespace skerry
