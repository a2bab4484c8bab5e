#pragma once

#include "tests/peers/replicator/simulation/machine.hpp"

namespace simulation {

// A World that records its clients' histories, and validates every list that is stored.
class Cluster : public World {
 public:
  explicit Cluster(uint64_t seed);

  // Starts that many nodes, one after the other. False if the ring did not settle.
  bool grow_by(size_t nodes);
  // Whether the list has no move, and names exactly the machines that are up, and all of those have
  // it.
  bool is_settled() const;
  bool settle() {
    return run_until([this] { return is_settled(); }, 60s);
  }
  const ring::Cell& cell_of(size_t key) const { return stored()->cell_of(hash_of(key)); }
  Machine& master_of(size_t key) const { return machine_of(cell_of(key).master()); }
  Machine& backup_of(size_t key) const { return machine_of(cell_of(key).holders.at(1)); }
  Machine& machine_of(size_t member) const {
    return machine_at(stored()->members[member].contact.address);
  }

  // Sends pipelined actions on a key, or one flush of all or of the key's prefix, and records them
  // in the history.
  void send(Machine& entry, size_t key, std::span<const Action> actions);
  // Sends one command, which is not recorded, and runs the world until its reply.
  Outcome ask(Machine& entry, const Command& command);
  // Describes the first invalid list, or the first key whose history is not linearizable.
  std::optional<std::string> violation() const;
  // Describes the first key whose copies differ, or that another machine holds.
  std::optional<std::string> disagreement() const;
  // Describes each list that was stored, with the cell of one key.
  std::string text_of_lists(size_t key) const;

  bool reads_may_miss = false;
  size_t served = 0;
  size_t direct_reads = 0;
  size_t failed = 0;
  size_t pending = 0;
  size_t losses = 0;  // Lists in which a cell lost its last copy.
  Time longest_wait{};
  Time last_change_at{};  // When the list last changed, or a fill took a step.

 private:
  void check_list();
  Machine::Reply counted(Machine::Reply reply);

  std::array<History, kKeys> histories_;
  std::array<bool, kKeys> was_flushed_{};
  std::array<bool, kKeys> was_flushed_by_prefix_{};
  Value last_value_ = kAbsent;
  std::optional<std::string> list_problem_;
  std::vector<std::pair<Time, ListPointer>> lists_;
};

}  // namespace simulation
