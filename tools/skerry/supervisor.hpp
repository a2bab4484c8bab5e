#pragma once

#include <list>

#include "tools/skerry/notifier.hpp"
#include "tools/skerry/ward.hpp"

namespace skerry {

// Owns a segment, and keeps its peers running. When it ends they are gone.
class Supervisor {
 public:
  // Returns once every peer serves, or a stop is asked for. Throws xseg::Error.
  // It takes the plans of the peers, so that a program which is replaced is let go.
  Supervisor(xseg::Segment segment, Plan& plan, Signals& signals);

  // Returns after a stop is asked for, and the peers have stopped, from upstream to downstream. A
  // node leaves its ring first.
  // False if one did not stop cleanly.
  bool run(const Notifier& notifier);

 private:
  void write_out_leftovers(const PeerPlan& flusher);
  std::chrono::milliseconds tend_wards();
  void log_route_changes();
  bool stop();
  void clean_guests() const;
  void hear_tools();
  void act_on(const std::string& request, xseg::Fd asker);

  xseg::Segment segment_;
  Signals& signals_;
  std::optional<std::string> ring_port_;
  xseg::Fd listener_;
  std::list<xseg::Fd> tools_;  // Connected, and yet to say what they want.
  std::list<Ward> wards_;      // From downstream to upstream.
  uint64_t changes_logged_ = 0;
};

}  // namespace skerry
