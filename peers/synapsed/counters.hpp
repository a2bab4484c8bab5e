#pragma once

#include <array>
#include <cstdint>

namespace synapsed {

enum class Counter : uint8_t {
  kLinksUp,
  kConnections,
  kConnectionsLost,
  kHandshakesFailed,
  kRequestsSent,
  kRequestsServed,
  kUnavailable,
  kOutcomeUnknown,
  kBytesSent,
  kBytesReceived,
};
constexpr std::array kCounterNames{
    "links_up",        "connections", "connections_lost", "handshakes_failed", "requests_sent",
    "requests_served", "unavailable", "outcome_unknown",  "bytes_sent",        "bytes_received"};
static_assert(kCounterNames.size() == static_cast<size_t>(Counter::kBytesReceived) + 1);
constexpr uint64_t kGauges = 1;  // kLinksUp.

}  // namespace synapsed
