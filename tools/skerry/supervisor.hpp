#pragma once

#include <list>

#include "tools/skerry/reloader.hpp"
#include "tools/skerry/segment_watcher.hpp"
#include "tools/skerry/supervised_process.hpp"

namespace skerry {

// Owns a segment, and keeps its peers running. Destroying it kills any peer that is left.
//
// If another program removes the segment's files, the supervisor stops the peers and starts them
// again on a new segment. As in a normal restart, dirty data, warm items and a proxy's record are
// kept.
class Supervisor {
 public:
  // Starts the peers, and waits until all of them serve or a stop signal arrives. It moves the
  // peers out of `plan`, so that an upgrade closes the old program's file. `plan` has to outlive
  // the supervisor. Throws xseg::Error.
  Supervisor(xseg::Segment segment, Plan& plan, Signals& signals, Reloader reloader);

  // Supervises until a stop signal arrives. It then runs the plan's `before_stop`, and stops the
  // peers from upstream to downstream. Returns false if a peer did not stop cleanly, if dirty data
  // is left, or if a peer could not be restarted. Throws xseg::Error if a removed segment cannot be
  // recreated.
  bool run();

 private:
  void start(std::list<PeerPlan> peers);
  bool run_once(PeerPlan peer);
  void recreate_segment(const std::string& removed);
  bool close_removed_segment();
  std::chrono::milliseconds poll_processes();
  void log_route_changes();
  bool stop();
  bool stop_processes();
  void flush_unsupervised_caches() const;
  void read_tool_requests();
  void handle_request(const std::string& request, xseg::Fd requester);

  std::optional<xseg::Segment> segment_;  // Empty only while a removed segment is replaced.
  SegmentWatcher watcher_;
  Plan& plan_;
  Signals& signals_;
  xseg::Fd listener_;                       // `xseg restart` connects here.
  std::list<xseg::Fd> tools_;               // Connections that have not yet sent a request.
  std::list<SupervisedProcess> processes_;  // From downstream to upstream.
  Reloader reloader_;
  uint8_t verbosity_;            // For the next segment.
  uint64_t changes_logged_ = 0;  // The number of the last route change that was logged.
};

}  // namespace skerry
