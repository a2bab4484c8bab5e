#pragma once

#include <algorithm>
#include <random>

#include "peers/replicator/logic/host.hpp"
#include "peers/replicator/logic/view.hpp"
#include "xtypes/commit.hpp"

namespace replicator {

struct Elasticity {
  bool is_on() const { return most_members != 0; }

  size_t most_members = 0;
  size_t least_members = 0;
  uint64_t busy_rate = 0;  // Of the requests that a node's cache serves, in a second.
  Time split_after{};
  Time leave_after{};
  bool has_provisioner = false;
  Time provision_timeout{};
};

struct Settings {
  ring::Contact contact{};  // But for the token.
  ring::Rules rules{};      // For a ring that it founds.
  bool is_spare = false;    // It joins only when a split names it, or to take its seat again.
  Time patience = std::chrono::seconds(3);  // How long a job may wait.
  // After this, a member that leaves and is backed waits no longer for new copies to be made.
  Time longest_leave = std::chrono::seconds(20);
  // Of the tables that know a key by its hash. A power of two. Keys that collide only wait longer.
  size_t buckets = size_t{1} << 14;
  Elasticity elasticity{};
};

// Before what was refused is tried again.
constexpr Time kPause = std::chrono::milliseconds(5);

// What the parts of a Node share.
struct Context {
  ring::Contact contact() const {
    ring::Contact own = settings.contact;
    own.token = memory.token;
    return own;
  }
  const std::string& address() const { return settings.contact.address; }
  Time lease() const { return (view.list ? view.list->rules : settings.rules).lease; }
  // A long lease does not make the ring slow to hear of a change.
  Time beat() const { return std::min<Time>(lease() / 8, std::chrono::milliseconds(150)); }
  size_t bucket_of(Hash hash) const { return hash & (settings.buckets - 1); }

  bool has_ripe_plan() const {
    const Flushes& flushes = memory.flushes;
    return flushes.plan.number > flushes.due && wall_time >= flushes.plan.at;
  }

  bool is_in_doubt() const { return memory.in_doubt != 0 && view.version <= memory.in_doubt; }
  bool holds(Hold hold) const {
    return ((draining_holds | (is_in_doubt() ? memory.holds : 0)) & hold) != 0;
  }

  // The node takes a turn by then. It holds until the next turn.
  void wake_by(Time time) { wake_at = std::min(wake_at, time); }
  // Whether that time has come. If not, the node takes a turn then.
  bool has_come(Time time) {
    if (now < time) wake_by(time);
    return now >= time;
  }
  uint64_t next_number() {
    xtypes::commit(memory.last_number, memory.last_number + 1);
    return memory.last_number;
  }

  // These two need a list.
  Stamp stamp() const {
    return {view.list->ring, view.version, memory.flushes, memory.token, address()};
  }
  void send(const std::string& to, Message message) {
    message.stamp = stamp();
    if (to != address()) return host.send(to, message);
    to_self.push_back(std::move(message));
  }

  Host& host;
  Memory& memory;
  Settings settings;
  Time now;
  std::minstd_rand random;
  xseg::Seconds wall_time = 0;
  View view{};
  uint8_t draining_holds = 0;  // Before the change is proposed.
  std::vector<Message> to_self{};
  Time wake_at = Time::max();
  Time awake_since{};  // It stood still before that, so it cannot judge another's silence.
  Time last_heard{};   // From any other node.
};

}  // namespace replicator
