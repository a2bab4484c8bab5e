#pragma once

// What nodes send each other, beside their clients' requests.

#include <chrono>
#include <memory>
#include <string>

#include "peers/common/ring/list.hpp"
#include "xseg/command.hpp"

namespace replicator {

using ring::Hash;
using ring::Token;
using ring::Version;

// On a node's own clock, which never stops or goes back, and is at most 5% fast or slow.
using Time = std::chrono::nanoseconds;

// The ring's flushes are numbered. A node takes the highest numbers that it hears of.
struct Flushes {
  struct Plan {
    uint64_t number = 0;              // It is cancelled once `due` has reached this.
    xseg::Seconds at = xseg::kNever;  // On the clock of whoever reads it.
  };

  uint64_t due = 0;
  Plan plan;
};

// Who sends something, and what it knows.
struct Stamp {
  Token ring = 0;
  Version version = 0;
  Flushes flushes;
  Token sender = 0;
  std::string address;
};

// Of a cache's memory, in bytes.
struct Fullness {
  uint64_t used = 0;
  uint64_t limit = 0;
};

// What a member tells of itself when it is called.
struct Standing {
  uint64_t items = 0;  // That it is master of, if the call asks for a count.
  Fullness fullness{};
  uint64_t rate = 0;        // Of the requests that its cache serves, in a second.
  bool is_pressed = false;  // See Gauge.
};

// It may be lost, repeated, or overtaken.
struct Message {
  enum class Kind : uint8_t {
    kHello,  // Only the stamp.
    kList,
    kAskForLease,
    kGrant,
    kCall,  // To every member. See RollCall.
    kHere,
  };

  Kind kind = Kind::kHello;
  Stamp stamp{};
  std::shared_ptr<const ring::List> list{};
  Time asked_at{};    // For a lease, on the clock of the node that asks.
  uint64_t call = 0;  // Its number.
  bool asks_for_count = false;
  Standing standing{};
};

// What a parcel is. It has the states of keys as they are when it is packed: value, flags, expiry,
// CAS and marks, or "absent".
struct Label {
  enum class Cargo : uint8_t {
    kErasure,  // No states. The receiver takes one step in dropping `range`, from `cursor`.
    kPage,     // The items in `range` that one step of a scan finds, from `cursor`.
    kKeys,     // Those of named keys.
  };

  Stamp stamp;
  Token receiver = 0;
  uint64_t number = 0;  // Higher than that of any earlier parcel from this sender.
  bool is_fill = false;
  Cargo cargo = Cargo::kKeys;
  ring::Range range{};
  uint64_t cursor = 0;  // Zero at the start.
};

}  // namespace replicator
