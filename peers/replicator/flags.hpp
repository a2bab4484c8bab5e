#pragma once

#include "peers/common/ring/list.hpp"
#include "peers/replicator/logic/context.hpp"
#include "peers/replicator/provisioner.hpp"
#include "xseg/settings/config.hpp"

namespace replicator {

// Failures throw xseg::Error.
struct Flags {
  // Checks the values, and looks up the client address.
  explicit Flags(xseg::Config given);

  // Takes from the list, if there is one, the rules that were not given. Unless the node `is_back`
  // after a restart of its process, those that were given must agree with a ring that has members.
  void settle_rules(const ring::List* list, bool is_back);

  xseg::Config config;
  Settings node;
  Provisioner::Command provisioner{config.text("provisioner"), config.list("node-flag")};
  std::string remote = config.text("remote");
  bool only_joins = config.has("join-only");
  pid_t supervisor = config.number<pid_t>("supervisor");

 private:
  std::vector<ring::Rules::Override> overrides_;
};

}  // namespace replicator
