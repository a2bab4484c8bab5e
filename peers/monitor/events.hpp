#pragma once

#include <deque>
#include <map>
#include <optional>
#include <span>
#include <string>

#include "xseg/admin/report.hpp"

namespace monitor {

struct Event {
  int64_t time_ms;
  std::string text;
  bool is_trouble;
};

// The latest events, found by comparing each observation with the one before it. It has no I/O and
// no clock. An answer that is empty or malformed is ignored.
class EventLog {
 public:
  static constexpr size_t kLength = 50;

  void observe_ports(std::span<const xseg::PortReport> ports, int64_t time_ms);
  // Takes a replicator's answer to ring::kMapTopic.
  void observe_ring(const std::string& map, int64_t time_ms);
  // Takes a proxy's answer to items::kServersTopic.
  void observe_servers(const std::string& report, int64_t time_ms);

  // The oldest first.
  const std::deque<Event>& events() const { return events_; }

 private:
  // A node of the ring, or a server of the proxy.
  struct Member {
    std::string id;
    std::string state;
  };
  using Members = std::map<std::string, Member>;  // By the words that name each in an event.
  struct Port {
    xseg::PortState state;
    uint32_t restarts;
  };

  void add(int64_t time_ms, std::string text, bool is_trouble);
  // Logs the members that are new, and those that have entered or left the state `down`.
  void compare(const std::optional<Members>& before, const Members& now, const std::string& down,
               int64_t time_ms);

  std::deque<Event> events_;
  std::map<std::string, Port> ports_;
  std::optional<Members> nodes_;
  std::optional<Members> servers_;
};

}  // namespace monitor
