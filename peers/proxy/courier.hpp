#pragma once

#include <unordered_map>

#include "peers/proxy/recent.hpp"
#include "peers/proxy/roster.hpp"

namespace proxy {

using xtypes::Xjob;

// A client's command, and where its key is kept.
struct Task {
  xseg::Command command;
  uint64_t hash;
  size_t room;  // For the reply's value.
  Holders holders;
};

// One thread's dealings with single servers: it runs a command on one, or puts on record that one
// has missed it.
class Courier {
 public:
  Courier(Fleet& fleet, Roster& roster, unsigned threads)
      : fleet_(fleet), roster_(roster), owed_(fleet.settings().record_bytes / 32 / threads) {}

  // Sends the command at once. The result is as from an Exchange, but in the client's terms: with
  // its CAS shifted, and kNeedsRoom for a value that is too large.
  Xjob<xseg::Result> run(ServerId server, Task task);
  // The same for the CAS of a plain get.
  uint64_t shown_cas(ServerId server, uint64_t cas) const {
    return cas == 0 ? 0 : cas + roster_[server].cas_shift;
  }
  // The reverse. Both wrap around, so that any CAS that a client chooses comes back as it was.
  uint64_t own_cas(ServerId server, uint64_t cas) const {
    if (cas == 0) return 0;
    return cas == roster_[server].cas_shift ? UINT64_MAX : cas - roster_[server].cas_shift;
  }
  // The error line for a command with a flag that one of its key's servers is too old for, or
  // nothing.
  std::string refusal_of_flags(const Task& task) const;

  // The server has to delete the key before it is asked for it again.
  void owe(ServerId server, const Task& task);
  // Before a write: all that may have the key and are not its holders.
  void owe_others(const Task& task);

 private:
  struct Finding {
    xseg::Result result;
    bool lacked_room;
  };

  void settle_marks(const Task& task, xseg::Result& result);

  Fleet& fleet_;
  Roster& roster_;
  Recent owed_;
  // What an `mg` found or won that its client did not get, by hash. The next one gets it instead.
  std::unordered_map<uint64_t, Finding> unclaimed_;
};

}  // namespace proxy
