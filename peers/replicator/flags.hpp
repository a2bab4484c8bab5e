#pragma once

#include "peers/common/ring_store/flags.hpp"
#include "peers/replicator/logic/context.hpp"
#include "peers/replicator/provisioner.hpp"

namespace replicator {

// Failures throw xseg::Error.
struct Flags {
  void add_to(CLI::App& app);
  // Judges them, and looks up the client address.
  void check();
  // Takes from the list, if there is one, the rules that were not given. Unless the node `is_back`
  // after a restart of its process, those that were given must agree with a ring that has members.
  void settle_rules(const ring::List* list, bool is_back);

  Settings node;
  ring::StoreFlags store;
  security::SecretFiles files;
  Provisioner::Command provisioner;
  std::string remote = "synapsed";
  bool only_joins = false;
  pid_t supervisor = 0;

 private:
  void add_elasticity_to(CLI::App& app);

  std::chrono::microseconds lease_{-1};  // If it is not given.
  std::optional<ring::Consistency> consistency_;
  std::optional<size_t> least_members_;
  std::vector<ring::Rules::Override> overrides_;
};

}  // namespace replicator
