#pragma once

// The control topics that a bridge answers itself, shared by synapsed and the programs that manage
// its links. All other topics cross a link.
//
//   link open NUMBER HOST[:PORT]    link close NUMBER    link abandon NUMBER    links    report

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

namespace links {

// The version of the answer to `links`. Raise it when a field changes its meaning or is removed.
constexpr int kReportVersion = 1;
// Accepted links are numbered from here up. Dialed links have lower numbers.
constexpr uint16_t kFirstAcceptedLink = 32768;
// A link number that no bridge has. A bridge answers a ping for it locally, and any other request
// for it with kUnavailable.
constexpr uint16_t kNowhere = UINT16_MAX;

// Whether a bridge answers this control topic itself, and does not send it across a link.
bool is_for_a_bridge(std::string_view topic);

// A parsed control topic for a bridge: list the links, open one, close one, or give up on the reads
// that a ring has relayed over one.
struct BridgeCommand {
  enum class Verb : uint8_t { kList, kOpen, kClose, kAbandonReads };

  // Parses a topic that `is_for_a_bridge`. Throws xseg::Error if it is malformed.
  static BridgeCommand of(std::string_view topic);
  std::string topic() const;

  Verb verb = Verb::kList;
  uint16_t link = 0;
  std::string target{};
};

// The state of one link, as in the answer to `links`.
struct Report {
  uint16_t number = 0;
  bool was_dialed = false;
  std::string address{};
  std::string name{};  // The other bridge's --name.
  std::string problem{};
  bool was_refused = false;  // The address answered, but the handshake was rejected.
  size_t in_flight = 0;
  size_t waiting = 0;
  // The wire version and the clock offset in seconds. Both are set only while the link is up.
  std::optional<uint16_t> version{};
  int64_t clock_gap = 0;
};

// Formats the answer to `links` and `report`.
std::string json_of(std::string_view name, std::string_view security,
                    const std::vector<Report>& links);
// Parses the answer to `links`. Returns nothing if it is malformed or has another version.
std::optional<std::vector<Report>> reports_in(std::string_view json);

}  // namespace links
