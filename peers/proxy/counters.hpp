#pragma once

#include <array>
#include <cstdint>
#include <string_view>

namespace proxy {

enum class Counter : uint8_t {
  kEjections,  // Times that a server was taken out, however briefly.
  kReturns,    // Times that one was taken into use, at a start too.
  kFailovers,  // Requests that were sent to another server, since theirs failed.
  kUnserved,   // Requests whose servers were all down.
  kCopies,     // Writes to replicas.
  kRefills,
  kLateDeletes,  // Debts that were paid.
  kFlushes,
};

constexpr auto kCounterNames =
    std::to_array<std::string_view>({"ejections", "returns", "failovers", "unserved", "copies",
                                     "refills", "late_deletes", "flushes"});

}  // namespace proxy
