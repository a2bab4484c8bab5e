#pragma once

#include <map>
#include <optional>
#include <string>
#include <vector>

#include "tools/xseg/json.hpp"
#include "xseg/admin/report.hpp"

namespace xseg_tool {

// "live" if the segment is in use; "idle" if it was made by hand and has no peer; or else "stale".
std::string_view state_of(const xseg::Segment& segment);

// A copy of a segment's ports and queues at one moment. Taking it needs no lock, and does not
// affect the peers.
class Snapshot {
 public:
  explicit Snapshot(const xseg::Segment& segment);

  int64_t time_ns() const { return time_ns_; }
  // Upstream ports come first. The temporary ports of tools such as `xseg ask` are left out.
  const std::vector<xseg::PortReport>& ports() const { return ports_; }
  // The requests at a port, or nothing if this process cannot open the transport.
  std::optional<xseg::PortLoad> load_of(const xseg::PortReport& port) const;
  // The originators of those requests, with their counts, such as "frontend 12, client-7 3".
  std::string senders_text(const xseg::PortLoad& load) const;

  // As text: the segment's name and state, any problem with the transport, and the pipeline.
  std::string heading() const;
  // As JSON: the segment and its ports. `details` returns further members for each port.
  Json json(const std::function<Json(const xseg::PortReport&)>& details) const;

 private:
  std::map<std::string, size_t> senders_of(const xseg::PortLoad& load) const;
  Json json_of(const xseg::PortReport& port) const;

  std::string name_;
  std::string_view state_;
  int64_t time_ns_;
  std::vector<xseg::PortReport> ports_;
  std::map<xseg::PortId, xseg::PortLoad> loads_;
  std::optional<std::string> problem_;  // Why the transport could not be opened.
};

// Whether the port's pid is from another PID namespace, and so means nothing in this one.
bool is_in_another_pid_namespace(const xseg::PortReport& port);

}  // namespace xseg_tool
