#include "tools/xseg/views.hpp"

#include <fmt/format.h>
#include <nlohmann/json.hpp>

#include "xseg/report.hpp"

namespace xseg_tool {
namespace {

using Json = nlohmann::ordered_json;

// Rises when a field changes its meaning or goes away. New fields do not change it.
constexpr int kJsonVersion = 1;

std::string dump(const Json& json) {
  return json.dump(2, ' ', false, Json::error_handler_t::replace) + "\n";
}

// A name from a segment that may be damaged, made safe for a terminal.
std::string printable(std::string text) {
  std::replace_if(
      text.begin(), text.end(), [](unsigned char c) { return std::isprint(c) == 0; }, '?');
  return text;
}

std::string_view state_of(const xseg::Directory& directory) {
  return directory.in_use() ? "live" : "stale";
}

std::string_view state_of_segment(const std::string& name) {
  try {
    return state_of(xseg::Directory::open(name));
  } catch (const xseg::Error&) {
    return "unreadable";
  }
}

Json json_of(const xseg::PortReport& port) {
  Json counters = Json::object();
  for (const auto& [name, value] : port.counters) counters[name] = value;
  Json traits = Json::array();
  if ((port.latest.traits & xseg::kHoldsState) != 0) traits.push_back("holds_state");
  return {{"name", port.name},
          {"kind", port.latest.kind.view()},
          {"pid", port.latest.pid},
          {"next", port.next ? Json(*port.next) : Json()},
          {"state", name_of(port.state)},
          {"threads", port.latest.threads},
          {"lanes_by", port.latest.lane_choice == xseg::LaneChoice::kByKey ? "key" : "connection"},
          {"traits", traits},
          {"counters", counters}};
}

std::string text_of(const xseg::PortReport& port) {
  std::string text =
      fmt::format("\n{}{}\n  {}, {}, pid {}, {} thread{}\n", printable(port.name),
                  port.next ? " -> " + printable(*port.next) : "", printable(std::string(port.latest.kind.view())),
                  name_of(port.state), port.latest.pid, port.latest.threads, port.latest.threads == 1 ? "" : "s");
  for (const auto& [name, value] : port.counters) {
    text += fmt::format("  {:<24}{:>16}\n", printable(name), value);
  }
  return text;
}

}  // namespace

std::string list_segments(bool as_json) {
  Json segments = Json::array();
  std::string text;
  for (const std::string& name : xseg::Directory::names()) {
    const std::string_view state = state_of_segment(name);
    segments.push_back({{"name", name}, {"state", state}});
    text += fmt::format("{:<40} {}\n", name, state);
  }
  return as_json ? dump({{"version", kJsonVersion}, {"segments", segments}}) : text;
}

std::string report_segment(const std::string& name, bool as_json) {
  const xseg::Segment segment = xseg::Segment::open(name);
  const std::string_view state = state_of(segment.directory());
  Json ports = Json::array();
  std::string text = fmt::format("segment {}, {}\n", name, state);
  for (const xseg::PortReport& port : xseg::report_ports(segment)) {
    ports.push_back(json_of(port));
    text += text_of(port);
  }
  if (!as_json) return text;
  return dump({{"version", kJsonVersion}, {"name", name}, {"state", state}, {"ports", ports}});
}

}  // namespace xseg_tool
