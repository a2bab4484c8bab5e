#pragma once

#include <list>

#include "tools/skerry/held_files.hpp"
#include "tools/skerry/supervised_process.hpp"

namespace skerry {

// Owns a segment, and keeps its peers running. When it ends they are gone.
//
// If another program removes the segment's files, it stops the peers, and starts them again on a
// new segment. That keeps what a restart keeps: dirty data, warm items and a proxy's record.
class Supervisor {
 public:
  // Returns once every peer serves, or a stop is asked for. Throws xseg::Error.
  // It takes the plans of the peers, so that a program which is replaced is let go. `plan` has to
  // outlive it.
  Supervisor(xseg::Segment segment, Plan& plan, Signals& signals, SupervisedProcess::Reread reread);

  // Returns after a stop is asked for, and the peers have stopped, from upstream to downstream. The
  // plan's `before_stop` runs first.
  // False if one did not stop cleanly. Throws xseg::Error if a removed segment cannot be made anew.
  bool run();

 private:
  void start(std::list<PeerPlan> peers);
  bool takes_dirty_data(const SupervisedProcess& process) const;
  void write_out_leftovers();
  void recreate_segment(const std::string& removed);
  bool close_removed_segment();
  std::chrono::milliseconds tend_processes();
  void log_route_changes();
  bool stop();
  bool stop_processes();
  void clean_guests() const;
  void hear_tools();
  void act_on(const std::string& request, xseg::Fd asker);

  std::optional<xseg::Segment> segment_;  // Empty only after a removal.
  HeldFiles held_files_;
  const Plan& plan_;
  Signals& signals_;
  SupervisedProcess::Reread reread_;
  xseg::Fd listener_;
  std::list<xseg::Fd> tools_;               // Connected, and yet to say what they want.
  std::list<SupervisedProcess> processes_;  // From downstream to upstream.
  uint64_t changes_logged_ = 0;
};

}  // namespace skerry
