#pragma once

#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "xseg/segment.hpp"

namespace xseg {

// What a port has published. Everything but the name and route is from its latest run.
struct PortReport {
  std::string name;
  std::optional<std::string> next;
  std::string kind;
  int pid = 0;
  std::optional<RunPhase> phase;  // None if the peer is dead.
  unsigned threads = 0;
  LaneChoice lane_choice = LaneChoice::kByStream;
  uint32_t traits = 0;
  std::vector<std::pair<std::string, uint64_t>> counters;
};

// Looks at a live or dead segment without taking a lock or disturbing it. Upstream ports come
// first.
std::vector<PortReport> report_ports(const Segment& segment);

}  // namespace xseg
