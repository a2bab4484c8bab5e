#pragma once

#include "tests/peers/replicator/simulation/machine.hpp"

namespace simulation {

// A World whose clients and lists are watched.
class Cluster : public World {
 public:
  explicit Cluster(uint64_t seed);

  // Starts them one after the other. False if the ring did not settle.
  bool grow_by(size_t nodes);
  // The list is in step and at rest, every machine that is up has it, and it names just those.
  bool is_settled() const;
  bool settle() {
    return run_until([this] { return is_settled(); }, 60s);
  }
  Machine& master_of(size_t key) const { return machine_of(stored()->master_of(hash_of(key))); }
  Machine& backup_of(size_t key) const {
    return machine_of(stored()->guardian_of(stored()->master_of(hash_of(key))));
  }
  Machine& machine_of(size_t member) const {
    return machine_at(stored()->members[member].contact.address);
  }

  // These pipelined actions on a key, or one flush, go on record.
  void send(Machine& entry, size_t key, std::span<const Action> actions);
  // One order, off the record. It runs the world until the reply.
  Outcome ask(Machine& entry, const Order& order);
  // The first key whose history no order explains, or the first list with a flaw.
  std::optional<std::string> violation() const;
  // The first key whose copies differ, or that has one too many.
  std::optional<std::string> disagreement() const;

  size_t served = 0;
  size_t failed = 0;
  size_t pending = 0;
  size_t losses = 0;  // Of ranges.
  Time longest_wait{};
  Time stirred_at{};  // When the list last changed, or a fill took a step.

 private:
  void look_at_list();
  Machine::Reply counted(Machine::Reply reply);

  std::array<History, kKeys> histories_;
  Value last_value_ = kAbsent;
  std::optional<std::string> flaw_;
  std::string lists_;  // A line for each.
};

}  // namespace simulation
