#pragma once

#include <vector>

#include "peers/replicator/chores.hpp"

namespace replicator {

// Answers items::kStatsTopic and Op::kScan with the cache's own answer, in which it sets
// the backup copies apart. So a sum over all nodes counts each item once.
//
// The cache does not know which items are copies, so their share comes from a walk over a sample.
// There is one walk at a time, and all who asked during it share the next. So no number of clients
// can keep the cache from the probes on which the node's lease depends.
class Accountant {
 public:
  static constexpr uint64_t kSampledItems = 100'000;
  // A sample of a larger cache is an estimate anyway, and is used for this long.
  static constexpr std::chrono::seconds kSampleLife{5};

  Accountant(Workshop& shop, Chores& chores) : shop_(shop), chores_(chores) {}

  static bool answers(const xseg::Request& request);
  void take(xseg::Request request);

 private:
  struct Finding {
    ring::Range range;
    Chores::Sample sample;
    Time good_until{};
  };

  Xjob<> answer_waiting();
  Xjob<std::optional<items::Stats>> own_figures();
  Xjob<bool> take_sample(ring::Range range, uint64_t items);
  Xjob<> mark_backups(xseg::Request scan);

  Workshop& shop_;
  Chores& chores_;
  std::vector<xseg::Request> waiting_;
  Finding last_;
  bool is_answering_ = false;
};

}  // namespace replicator
