#include "tools/xseg/snapshot.hpp"

#include <fmt/format.h>

#include "peers/common/terminal/text.hpp"
#include "tools/xseg/diagram.hpp"
#include "xseg/os/process.hpp"

namespace xseg_tool {

std::string_view state_of(const xseg::Segment& segment) {
  if (segment.directory().in_use()) return "live";
  return segment.has_ended() ? "stale" : "idle";
}

bool is_in_another_pid_namespace(const xseg::PortReport& port) {
  return port.latest.pid_namespace != xseg::pid_namespace();
}

Snapshot::Snapshot(const xseg::Segment& segment)
    : name_(segment.directory().name()),
      state_(state_of(segment)),
      time_ns_(segment.now_ns()),
      ports_(xseg::report_ports(segment)) {
  std::erase_if(ports_, [](const auto& port) {
    return port.is_anonymous && (port.latest.traits & xseg::kOnlyAsks) != 0;
  });
  try {
    loads_ = xseg::report_loads(segment, xseg::Transport(segment));
  } catch (const xseg::Error& error) {
    problem_ = error.what();
  }
}

std::optional<xseg::PortLoad> Snapshot::load_of(const xseg::PortReport& port) const {
  if (problem_) return std::nullopt;
  return loads_.contains(port.id) ? loads_.at(port.id) : xseg::PortLoad{};
}

std::string Snapshot::senders_text(const xseg::PortLoad& load) const {
  terminal::Row senders;
  for (const auto& [name, count] : senders_of(load))
    senders.push_back(fmt::format("{} {}", terminal::printable(name), count));
  return fmt::format("{}", fmt::join(senders, ", "));
}

std::string Snapshot::heading() const {
  std::string text = fmt::format("segment {}, {}\n", name_, state_);
  if (problem_) text += fmt::format("Requests are not shown: {}\n", terminal::printable(*problem_));
  return text + '\n' + (ports_.empty() ? "It has no ports.\n" : draw_pipeline(ports_));
}

Json Snapshot::json(const std::function<Json(const xseg::PortReport&)>& details) const {
  Json json = {{"name", name_}, {"state", state_}};
  if (problem_) json["problem"] = *problem_;
  json["ports"] = Json::array();
  for (const xseg::PortReport& port : ports_)
    json["ports"].emplace_back(json_of(port)).update(details(port));
  return json;
}

std::map<std::string, size_t> Snapshot::senders_of(const xseg::PortLoad& load) const {
  std::map<std::string, size_t> senders;
  for (const xseg::PortReport& port : ports_) {
    if (load.by_originator.contains(port.id)) senders[port.name] = load.by_originator.at(port.id);
  }
  return senders;
}

Json Snapshot::json_of(const xseg::PortReport& port) const {
  const std::string_view remote = port.latest.remote.view();
  const std::string_view build = port.latest.build.view();
  Json requests;
  if (const std::optional<xseg::PortLoad> load = load_of(port)) {
    requests = {{"queued", load->queued},
                {"held", load->held},
                {"oldest_us", load->oldest_us},
                {"from", senders_of(*load)}};
  }
  return {{"name", port.name},
          {"kind", port.latest.kind.view()},
          {"release", port.latest.release.view()},
          {"build", build.empty() ? Json() : Json(build)},
          {"pid", port.latest.pid},
          {"other_pid_namespace", is_in_another_pid_namespace(port)},
          {"next", port.next ? Json(*port.next) : Json()},
          {"remote", remote.empty() ? Json() : Json(remote)},
          {"state", name_of(port.state)},
          {"dirty_bytes", port.dirty_bytes},
          {"fault", port.fault == xseg::Status::kOk ? Json() : Json(name_of(port.fault))},
          {"requests", requests}};
}

}  // namespace xseg_tool
