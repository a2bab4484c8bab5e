#pragma once

#include <array>
#include <atomic>

#include "xseg/ids.hpp"
#include "xseg/layout/file.hpp"
#include "xseg/limits.hpp"

namespace xseg {

// A version of the route table.
struct alignas(8) Epoch {
  bool operator==(const Epoch&) const = default;
  bool has_proposal() const { return steps % 2 == 1; }
  size_t half_in_force() const { return commits % 2U; }
  size_t other_half() const { return 1 - half_in_force(); }

  uint32_t steps;     // Rises when a proposal is made, and again when it is concluded.
  uint16_t commits;   // Rises each time that the other half comes into force.
  uint16_t outcomes;  // One bit for each recent proposal, newest lowest: set if it committed.
};

// Where one port sends its requests.
struct alignas(8) Route {
  PortId next = PortId::kNone;
  // In a proposal: the commit waits until this port's threads have paused.
  bool must_drain : 1 = false;
  // In a proposal: the commit waits until this port has no dirty data.
  bool must_be_clean : 1 = false;
  // For a port that holds state: an originator was routed away, so the port may have missed writes.
  bool was_left = false;
  // For a port that holds state: the port has to drop its state each time that this rises.
  uint32_t bypasses = 0;
};
static_assert(sizeof(Route) == 8 && std::atomic<Route>::is_always_lock_free);

// An entry in the log of route changes, which operators see.
struct RouteChange {
  enum class Kind : uint8_t { kPlug, kUnplug, kSetNext, kDeath };
  static constexpr size_t kKinds = static_cast<size_t>(Kind::kDeath) + 1;

  uint64_t number;  // From one.
  uint32_t time;    // Unix time.
  Kind kind;
  Name port;
  Name next;  // The port that follows `port`, or that followed it until it was taken out.
};
static_assert(sizeof(RouteChange) == 80);

// The routes of all ports, double-buffered: the epoch says which half is in force, and the other
// half holds a proposed change.
//
// Invariants:
//  1. The half in force never changes. The other half changes only under the table lock, and only
//     while there is no proposal.
//  2. One compare-and-swap on the epoch commits a proposal or abandons it. Any process may abandon
//     it at any time. Any process may commit it after checking, in this order, that every thread
//     that must drain has paused, that every port that must be clean has no dirty data, and that no
//     port which moves without pausing still serves requests from a dead run.
//  3. A thread that has paused for a proposal has no request in flight, and sends none until the
//     epoch changes.
//  4. Each half has the count of the changes that led to it. Writing the other half also writes the
//     next entry of the log. No other entry changes.
struct RouteTable {
  std::atomic<Epoch> epoch;
  // Rises after any change to the ports, runs or lane groups. It shares the epoch's cache line, so
  // a thread reads only one line to learn that nothing has changed.
  std::atomic<uint64_t> changes;
  std::atomic<int64_t> deadline_ns;  // Of the proposal.
  alignas(kLineBytes) std::array<std::array<std::atomic<Route>, limits::kPorts>, 2> halves;
  std::array<std::array<std::atomic<uint64_t>, RouteChange::kKinds>, 2> change_counts;
  std::array<RouteChange, limits::kRouteChanges> log;  // A ring buffer, indexed by number.
};
static_assert(sizeof(RouteTable) == 12416);

}  // namespace xseg
