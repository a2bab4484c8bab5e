#include "peers/monitor/metrics.hpp"

#include <locale>
#include <map>

#include <fmt/format.h>

#include "xseg/admin/report.hpp"
#include "xseg/admin/route_log.hpp"
#include "xseg/command_line.hpp"

namespace monitor {
namespace {

using xseg::PortReport;
using xseg::PortState;
using xseg::TransportCounter;

// Anyone's peer may name its kind and its counters.
std::string metric_name(std::string_view words) {
  std::string name;
  const std::locale& ascii = std::locale::classic();
  for (const char c : words) name += std::isalnum(c, ascii) ? std::tolower(c, ascii) : '_';
  return name;
}

std::string label(std::string_view name, std::string_view value) {
  std::string text = fmt::format("{}=\"", name);
  for (const char c : value) {
    if (c == '"' || c == '\\') text += '\\';
    text += c >= ' ' && c <= '~' ? c : '?';
  }
  return text + '"';
}

// The format wants all samples of a metric together.
class Exposition {
 public:
  template <typename Number>
  void add(std::string_view type, const std::string& name, std::string_view help,
           const std::string& labels, Number value, std::string_view part = {}) {
    const std::string full = "skerry_" + name + (type == "counter" ? "_total" : "");
    std::string& family = families_[full];
    if (family.empty()) family = fmt::format("# HELP {0} {1}\n# TYPE {0} {2}\n", full, help, type);
    family += fmt::format("{}{}{{{}}} {}\n", full, part, labels, value);
  }

  std::string text() const {
    std::string text;
    for (const auto& [name, family] : families_) text += family;
    return text;
  }

 private:
  std::map<std::string, std::string> families_;
};

void add_standing(Exposition& out, const PortReport& port, const std::string& labels) {
  const auto add_fact = [&](const std::string& name, std::string_view help, bool holds) {
    out.add("gauge", name, help, labels, holds ? 1 : 0);
  };
  out.add("gauge", "port_info", "A port's kind, and where it sends requests.",
          fmt::format("{},{},{}", labels, label("kind", port.latest.kind.view()),
                      label("next", port.next.value_or(""))),
          1);
  add_fact("port_up", "Whether a peer serves the port.", port.state == PortState::kServing);
  add_fact("port_faulty", "Whether the peer reports a fault.", port.fault != xseg::Status::kOk);
  out.add("counter", "port_restarts", "Restarts and upgrades of its peer.", labels, port.restarts);
  out.add("gauge", "port_dirty_bytes", "Acknowledged writes that its store lacks.", labels,
          port.dirty_bytes);
}

void add_meters(Exposition& out, const PortReport& port, const std::string& labels) {
  const auto add = [&](const std::string& name, std::string_view help, TransportCounter meter) {
    out.add("counter", name, help, labels, port.totals[meter]);
  };
  add("port_requests", "Requests that it submitted or accepted.", TransportCounter::kRequests);
  add("port_resent_requests", "Requests that it sent again after a crash.",
      TransportCounter::kResent);
  add("port_failed_requests", "Requests whose outcome a crash left unknown.",
      TransportCounter::kFailed);
  add("port_timed_out_requests", "Requests of its own that timed out.",
      TransportCounter::kTimedOut);
  const auto add_latency = [&](auto value, std::string_view part) {
    out.add("summary", "port_latency_seconds",
            "From submit until this port answered, for a sample of requests.", labels, value, part);
  };
  add_latency(static_cast<double>(port.totals[TransportCounter::kLatencyUs]) / 1e6, "_sum");
  add_latency(port.totals[TransportCounter::kLatencySamples], "_count");
}

void add_counters(Exposition& out, const PortReport& port, const std::string& labels) {
  const std::string kind = metric_name(port.latest.kind.view());
  const bool has_run = port.state == PortState::kServing || port.state == PortState::kStalled;
  for (const xseg::CounterReport& counter : port.counters) {
    // Between runs these are zero, which would pass for a reset and then a leap.
    if (counter.kind != xseg::CounterKind::kCount && !has_run) continue;
    const std::string name = metric_name(counter.name);
    out.add(counter.kind == xseg::CounterKind::kLevel ? "gauge" : "counter",
            fmt::format("{}_{}", kind, name),
            counter.help.empty() ? fmt::format("The counter {} of a {} peer.", name, kind)
                                 : fmt::format("{} Unit: {}.", counter.help, counter.unit),
            labels, counter.value);
  }
}

}  // namespace

std::string metrics_of(const xseg::Segment& segment) {
  Exposition out;
  out.add("gauge", "build_info", "The release, and the segment.",
          label("version", xseg::version()) + ',' + label("segment", segment.directory().name()),
          1);
  const xseg::ChangeCounts changes = xseg::count_changes(segment.control().routes);
  for (size_t kind = 0; kind < changes.size(); ++kind) {
    out.add("counter", "route_changes", "Changes of the pipeline's routes.",
            label("change", name_of(static_cast<xseg::RouteChange::Kind>(kind))), changes[kind]);
  }
  for (const PortReport& port : xseg::report_ports(segment)) {
    if (port.is_anonymous) continue;  // Each would leave a series of its own behind.
    const std::string labels = label("port", port.name);
    add_standing(out, port, labels);
    add_meters(out, port, labels);
    add_counters(out, port, labels);
  }
  return out.text();
}

}  // namespace monitor
