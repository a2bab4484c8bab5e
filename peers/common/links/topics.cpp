#include "peers/common/links/topics.hpp"

#include <fmt/format.h>
#include <nlohmann/json.hpp>

#include "peers/common/memcached/words.hpp"
#include "xseg/command_line.hpp"
#include "xseg/layout/control.hpp"

namespace links {

using memcached::take_word;

bool is_for_a_bridge(std::string_view topic) {
  return topic == xseg::kReportTopic || topic == "links" || take_word(topic) == "link";
}

BridgeCommand BridgeCommand::of(std::string_view topic) {
  if (take_word(topic) != "link") return {};
  const std::string_view verb = take_word(topic);
  const std::string_view number = take_word(topic);
  const std::string_view target = take_word(topic);
  const bool opens = verb == "open" && !target.empty();
  if (!topic.empty() || (!opens && ((verb != "close" && verb != "abandon") || !target.empty())))
    throw xseg::Error("say `link open NUMBER HOST[:PORT]`, `link close NUMBER` or `links`");
  const uint64_t link = xseg::read_number("a link's number", number, 0,
                                          opens ? kFirstAcceptedLink - 1 : UINT16_MAX, false);
  return {opens             ? Verb::kOpen
          : verb == "close" ? Verb::kClose
                            : Verb::kAbandonReads,
          static_cast<uint16_t>(link), std::string(target)};
}

std::string BridgeCommand::topic() const {
  if (verb == Verb::kOpen) return fmt::format("link open {} {}", link, target);
  if (verb == Verb::kAbandonReads) return fmt::format("link abandon {}", link);
  return verb == Verb::kClose ? fmt::format("link close {}", link) : "links";
}

std::string json_of(std::string_view name, std::string_view security,
                    const std::vector<Report>& links) {
  using Json = nlohmann::ordered_json;
  const auto text = [](const std::string& words) { return words.empty() ? Json() : Json(words); };
  Json rows = Json::array();
  for (const Report& link : links) {
    rows.push_back({{"link", link.number},
                    {"state", link.version ? "up" : "down"},
                    {"direction", link.was_dialed ? "dialed" : "accepted"},
                    {"address", link.address},
                    {"name", text(link.name)},
                    {"version", link.version ? Json(*link.version) : Json()},
                    {"clock_gap_s", link.version ? Json(link.clock_gap) : Json()},
                    {"in_flight", link.in_flight},
                    {"waiting", link.waiting},
                    {"problem", text(link.problem)},
                    {"refused", link.was_refused}});
  }
  return Json{{"version", kReportVersion}, {"name", name}, {"security", security}, {"links", rows}}
      .dump(-1, ' ', true, Json::error_handler_t::replace);
}

std::optional<std::vector<Report>> reports_in(std::string_view json) {
  using Json = nlohmann::ordered_json;
  const auto text = [](const Json& words) {
    return words.is_null() ? "" : words.get<std::string>();
  };
  try {
    const Json whole = Json::parse(json);
    if (whole.at("version") != kReportVersion) return std::nullopt;
    std::vector<Report> links;
    for (const Json& row : whole.at("links")) {
      const bool is_up = row.at("state") == "up";
      links.push_back(
          {.number = row.at("link"),
           .was_dialed = row.at("direction") == "dialed",
           .address = text(row.at("address")),
           .name = text(row.at("name")),
           .problem = text(row.at("problem")),
           .was_refused = row.at("refused"),
           .in_flight = row.at("in_flight"),
           .waiting = row.at("waiting"),
           .version = is_up ? std::optional(row.at("version").get<uint16_t>()) : std::nullopt,
           .clock_gap = is_up ? row.at("clock_gap_s").get<int64_t>() : 0});
    }
    return links;
  } catch (const Json::exception&) {
    return std::nullopt;
  }
}

}  // namespace links
