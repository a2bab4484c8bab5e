#pragma once

#include "tools/skerry/pipeline.hpp"

namespace skerry {

// Keeps a pipeline running. When a peer dies the whole of it starts again, empty, and clients that
// connect meanwhile wait.
class Supervisor {
 public:
  // Returns once the pipeline serves, or a stop is asked for. Throws xseg::Error.
  Supervisor(const Plan& plan, Signals& signals);

  // Returns after a stop is asked for. False if a peer did not stop cleanly.
  bool run();

 private:
  using Clock = std::chrono::steady_clock;

  void restart();

  const Plan& plan_;
  Signals& signals_;
  std::unique_ptr<Pipeline> pipeline_;
  Clock::time_point started_ = Clock::now();
  std::chrono::milliseconds pause_{0};
};

}  // namespace skerry
