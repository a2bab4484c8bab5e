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

  uint32_t steps;     // One when a proposal is made, and one when it is concluded.
  uint16_t commits;   // One each time that the halves change places.
  uint16_t outcomes;  // A bit for each of the last proposals, newest lowest. Set if it committed.
};

struct alignas(8) Route {
  PortId next = PortId::kNone;
  bool must_drain : 1 = false;     // In a proposal: it waits for this port's threads.
  bool must_be_clean : 1 = false;  // In a proposal: it waits until this port has no dirty data.
  // For a port that holds state. It was left when an originator was routed away from it, and so it
  // may have missed writes. It has to forget its state each time that `bypasses` rises.
  bool was_left = false;
  uint32_t bypasses = 0;
};
static_assert(sizeof(Route) == 8 && std::atomic<Route>::is_always_lock_free);

// A change that an operator would want to hear of.
struct RouteChange {
  enum class Kind : uint8_t { kPlug, kUnplug, kSetNext, kDeath };
  static constexpr size_t kKinds = static_cast<size_t>(Kind::kDeath) + 1;

  uint64_t number;  // From one.
  uint32_t time;    // Unix time.
  Kind kind;
  Name port;
  Name next;  // What follows the port, or did until it was taken out.
};
static_assert(sizeof(RouteChange) == 80);

// Invariants:
//  1. The half in force never changes. The other changes only under the table lock, and only while
//     there is no proposal.
//  2. One compare-and-swap on the epoch commits a proposal, or abandons it. Anyone may do either:
//     the first once every thread that must drain has paused for it, and after that every port
//     that must be clean was found so, and no port that moves without pausing still serves a dead
//     run; the second at any time.
//  3. A thread that has paused for a proposal has no request out, and sends none until the epoch
//     changes.
//  4. A half counts the changes that led to it. The entry after the last that the half in force
//     counts is written with the other half, and no other entry changes.
struct RouteTable {
  std::atomic<Epoch> epoch;
  // Rises after any change to the ports, runs or links. It shares the epoch's line, so a thread
  // learns from one line that there is nothing new.
  std::atomic<uint64_t> changes;
  std::atomic<int64_t> deadline_ns;  // Of the proposal.
  alignas(kLineBytes) std::array<std::array<std::atomic<Route>, limits::kPorts>, 2> halves;
  std::array<std::array<std::atomic<uint64_t>, RouteChange::kKinds>, 2> change_counts;
  std::array<RouteChange, limits::kRouteChanges> log;  // By number, round and round.
};
static_assert(sizeof(RouteTable) == 12416);

}  // namespace xseg
