#pragma once

#include <array>
#include <cstdint>
#include <string_view>

namespace proxy {

enum class Counter : uint8_t {
  kEjections,      // Times that a server was given up on.
  kReconnections,  // Times that one was taken out, to be tried again at once.
  kReturns,        // Times that one was taken into use, at a start too.
  kFailovers,      // Requests that were sent to another server, since theirs failed.
  kUnserved,       // Requests whose servers were all down.
  kCopies,         // Writes to replicas.
  kRefills,
  kLateDeletes,  // Debts that were paid.
  kFlushes,
  kServers,  // These two are levels.
  kServersDown,
};

constexpr uint64_t kGauges = uint64_t{3} << static_cast<unsigned>(Counter::kServers);

constexpr auto kCounterNames = std::to_array<std::string_view>(
    {"ejections", "reconnections", "returns", "failovers", "unserved", "copies", "refills",
     "late_deletes", "flushes", "servers", "servers_down"});

}  // namespace proxy
