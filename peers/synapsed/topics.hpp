#pragma once

// The control topics that a bridge answers itself. All others cross a link.
//
//   link open NUMBER HOST[:PORT]    link close NUMBER    links    report

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

namespace synapsed {

bool is_for_a_bridge(std::string_view topic);

struct Order {
  enum class Verb : uint8_t { kList, kOpen, kClose };

  // The topic is for a bridge. Throws xseg::Error if it is malformed.
  static Order of(std::string_view topic);

  Verb verb = Verb::kList;
  uint16_t link = 0;
  std::string place{};
};

struct LinkReport {
  uint16_t number;
  bool was_dialed;
  std::string address;
  std::string name;  // Of the other side.
  std::string problem;
  bool was_refused;  // Something answers there, but not with a link on these terms.
  size_t in_flight;
  size_t waiting;
  // While it is up.
  std::optional<uint16_t> version;
  int64_t clock_gap;
};

// The answer to `links` and `report`.
std::string json_of(std::string_view name, std::string_view security,
                    const std::vector<LinkReport>& links);

}  // namespace synapsed
