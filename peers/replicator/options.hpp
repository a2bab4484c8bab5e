#pragma once

#include "peers/replicator/logic/context.hpp"
#include "xseg/settings/config.hpp"

namespace replicator {

// The replicator's settings, parsed and checked. Failures throw xseg::Error.
struct Options {
  // Checks the values.
  explicit Options(xseg::Config given);

  // Sets the IP address that clients are told. A node that has a `saved` list does not depend on
  // DNS.
  void look_up_client_ip(const ring::List* saved);
  // Completes `node.rules`: a rule that no flag gave comes from `list`, unless that is null. A rule
  // that was given must agree with a ring that has members, unless this process `is_restart` of a
  // node that is already running. Only --copies and --cells may differ, since they can be changed.
  void resolve_rules(const ring::List* list, bool is_restart);

  xseg::Config config;
  NodeSettings node;
  std::string provisioner = config.text("provisioner");  // A command for the shell, or empty.
  std::vector<std::string> node_flags = config.list("node-flag");
  std::string remote = config.text("remote");
  bool misses_when_down = config.text("when-down") != "error";
  bool only_joins = config.has("join-only");
  pid_t supervisor = config.number<pid_t>("supervisor");  // Zero if there is none.

 private:
  std::vector<ring::Rules::Override> overrides_;
};

}  // namespace replicator
