#pragma once

// The control topics that a bridge answers itself, for it and for those that steer it. All other
// topics cross a link.
//
//   link open NUMBER HOST[:PORT]    link close NUMBER    links    report

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

namespace links {

// Of the answer to `links`. It rises when a field changes its meaning or goes away.
constexpr int kReportVersion = 1;
// The numbers below it are for links that are dialed.
constexpr uint16_t kFirstAcceptedLink = 32768;
// No bridge has this link. It answers a ping for it by itself, and all else as unavailable.
constexpr uint16_t kNowhere = UINT16_MAX;

bool is_for_a_bridge(std::string_view topic);

struct Order {
  enum class Verb : uint8_t { kList, kOpen, kClose };

  // The topic is for a bridge. Throws xseg::Error if it is malformed.
  static Order of(std::string_view topic);
  std::string topic() const;

  Verb verb = Verb::kList;
  uint16_t link = 0;
  std::string place{};
};

struct Report {
  uint16_t number = 0;
  bool was_dialed = false;
  std::string address{};
  std::string name{};  // Of the other side.
  std::string problem{};
  bool was_refused = false;  // Something answers there, but not with a link on these terms.
  size_t in_flight = 0;
  size_t waiting = 0;
  // While it is up.
  std::optional<uint16_t> version{};
  int64_t clock_gap = 0;
};

// The answer to `links` and `report`.
std::string json_of(std::string_view name, std::string_view security,
                    const std::vector<Report>& links);
// Nothing if that is no such answer, or one of another version.
std::optional<std::vector<Report>> reports_in(std::string_view json);

}  // namespace links
