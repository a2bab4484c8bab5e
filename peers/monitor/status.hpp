#pragma once

#include "peers/monitor/events.hpp"
#include "peers/monitor/history.hpp"
#include "peers/monitor/probe.hpp"
#include "peers/monitor/survey.hpp"

namespace monitor {

// All that the monitor knows beside what the segment shows now.
struct Observations {
  ProbeResult health;
  int64_t health_ns = 0;  // When that probe ended.
  Survey survey;
  History history;
  EventLog events;
};

// Whether an HTTP client may see hot keys and the busiest clients, or why it may not.
enum class KeyAccess : uint8_t { kShown, kNeedsLoopback, kNeedsLogin };

// Returns /status.json, which has all that the status page shows. See docs/monitoring.md.
std::string status_of(const xseg::Segment& segment, const Observations& observed, KeyAccess keys);

}  // namespace monitor
