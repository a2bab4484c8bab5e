#pragma once

// Reports on a live or dead segment, without taking a lock or disturbing it.

#include <functional>
#include <map>
#include <optional>
#include <string>
#include <vector>

#include "xseg/counters.hpp"
#include "xseg/layout/slot.hpp"
#include "xseg/transport/transport.hpp"

namespace xseg {

enum class PortState : uint8_t {
  kDead,
  kStarting,
  kServing,
  kStalled,  // Alive, but stopped by a signal or silent for seconds. Requests wait for it.
  kStopping,
};
std::string_view name_of(PortState state);
// Returns the state of the run that has a port, or of any run.
PortState state_of(const Segment& segment, PortId port);
PortState state_of(const Segment& segment, RunId run);

struct CounterReport {
  std::string name;
  uint64_t value;
  CounterKind kind;
  std::string_view unit;  // `unit` and `help` point into the segment, and may be empty.
  std::string_view help;
};

// What a port has published.
struct PortReport {
  PortId id;
  std::string name;
  std::optional<std::string> next{};
  PortState state;
  Profile latest;  // Of the run that has the port, or had it last.
  bool is_supervised;
  bool is_anonymous;
  uint32_t restarts;
  uint64_t dirty_bytes;
  Status fault;                      // kOk if it has none.
  std::vector<int> retiring_pids{};  // Of earlier runs that are still finishing their work.
  Totals totals;                     // Index it by TransportCounter.
  std::vector<CounterReport> counters{};
};

// Returns a report on each port, upstream ports first.
std::vector<PortReport> report_ports(const Segment& segment);

// The requests that are at one port.
struct PortLoad {
  size_t queued = 0;  // On their way to it, as requests or as replies.
  size_t held = 0;
  uint32_t oldest_us = 0;  // Since it was submitted. Those that have timed out do not count.
  std::map<PortId, size_t> by_originator;
};

// A copy of the fields of a slot that say where the slot is.
struct SlotSnapshot {
  bool operator==(const SlotSnapshot&) const = default;

  WorkerId origin;
  uint32_t serial;  // Of the originator's run.
  SlotState state;
  Offset buffer;
  uint32_t room;
};

// Calls `visit(place, snapshot, age_us)` for each slot of every pool that is not free. The slots
// change meanwhile, so a snapshot may mix two states.
using SlotVisitor = std::function<void(Offset, const SlotSnapshot&, uint32_t)>;
void scan_slots(const Segment& segment, const Transport& transport, const SlotVisitor& visit);

// Counts the requests at each port, from the slots. Slots move during the scan, so on a busy
// segment the result is only a sample.
std::map<PortId, PortLoad> report_loads(const Segment& segment, const Transport& transport);

}  // namespace xseg
