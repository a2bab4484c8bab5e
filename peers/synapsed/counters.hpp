#pragma once

#include <array>

#include "xseg/counters.hpp"

namespace synapsed {

inline constexpr auto kCounters = std::to_array<xseg::CounterInfo>({
    {"links_up", "links", "Links that are connected.", xseg::CounterKind::kLevel},
    {"connections", "connections", "Connections that completed their handshake."},
    {"connections_lost", "connections", "Connections that ended after their handshake."},
    {"handshakes_failed", "connections", "Connections that failed before or in their handshake."},
    {"requests_sent", "requests", "Requests sent to other hosts."},
    {"requests_served", "requests", "Requests from other hosts that were passed to the next port."},
    {"unavailable", "requests", "Requests that failed because their link was down."},
    {"outcome_unknown", "requests", "Writes whose connection was lost before their reply came."},
    {"bytes_sent", "bytes", "Bytes sent on links."},
    {"bytes_received", "bytes", "Bytes received on links."},
});
using Counter = xseg::CounterIn<kCounters>;

}  // namespace synapsed
