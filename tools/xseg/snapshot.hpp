#pragma once

#include <map>
#include <optional>
#include <string>
#include <vector>

#include "tools/xseg/json.hpp"
#include "xseg/admin/report.hpp"

namespace xseg_tool {

// "live" if it is in use; "idle" if it was made by hand and has no peer; or else "stale".
std::string_view state_of(const xseg::Segment& segment);

// A segment at one moment. Taking one needs no lock, and disturbs nothing.
class Snapshot {
 public:
  explicit Snapshot(const xseg::Segment& segment);

  int64_t time_ns() const { return time_ns_; }
  // Upstream ports come first. Those of tools that are asking a question are left out.
  const std::vector<xseg::PortReport>& ports() const { return ports_; }
  // Nothing if the transport is out of reach.
  std::optional<xseg::PortLoad> load_of(const xseg::PortReport& port) const;
  // Such as "frontend 12, client-7 3".
  std::string senders_text(const xseg::PortLoad& load) const;

  // The segment's name and state, what could not be seen, and the pipeline.
  std::string heading() const;
  // The same, with the members that all views give a port.
  Json json() const;

 private:
  std::map<std::string, size_t> senders_of(const xseg::PortLoad& load) const;
  Json json_of(const xseg::PortReport& port) const;

  std::string name_;
  std::string_view state_;
  int64_t time_ns_;
  std::vector<xseg::PortReport> ports_;
  std::map<xseg::PortId, xseg::PortLoad> loads_;
  std::optional<std::string> problem_;  // Why there are no loads.
};

// Its pid then means nothing here.
bool is_in_another_pid_namespace(const xseg::PortReport& port);

}  // namespace xseg_tool
