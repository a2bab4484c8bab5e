#pragma once

#include "peers/replicator/workshop.hpp"

namespace replicator {

// Runs the command that makes and releases nodes, once at a time. See Host.
//
// It runs under timeout(1), in a session of its own. So it ends in time even if this process dies,
// and what it starts does not end with this one.
class Provisioner {
 public:
  struct Command {
    std::string line;                     // For the shell. The arguments are added to it.
    std::vector<std::string> node_flags;  // That a new node needs.
  };

  Provisioner(Workshop& shop, Command command, Time timeout)
      : shop_(shop), command_(std::move(command)), timeout_(timeout) {}

  void start(Errand errand, const std::string& instance);
  void on_turn() {
    if (!task_.empty()) look();
  }

 private:
  void look();

  Workshop& shop_;
  Command command_;
  Time timeout_;
  std::string task_;  // For the log. Empty while none is under way.
  pid_t pid_ = 0;
  int error_ = 0;  // If it could not be started.
  Time next_look_{};
};

}  // namespace replicator
