#pragma once

#include <array>
#include <string_view>

#include "xseg/command.hpp"
#include "xseg/counters.hpp"

namespace frontend {

enum class Counter : uint8_t {
  kTotalConnections,
  kRejectedConnections,
  kCmdGet,
  kCmdSet,
  kCmdFlush,
  kCmdTouch,
  kGetHits,
  kGetMisses,
  kDeleteMisses,
  kDeleteHits,
  kIncrMisses,
  kIncrHits,
  kDecrMisses,
  kDecrHits,
  kCasMisses,
  kCasHits,
  kCasBadval,
  kTouchHits,
  kTouchMisses,
  kCmdMeta,
  kStoreTooLarge,
  kStoreNoMemory,
  kAuthCmds,
  kAuthErrors,
  kSslHandshakeErrors,
  kSslProtoErrors,
  kIdleKicks,
  kConnYields,
  kBytesRead,
  kBytesWritten,
  kSecondTrips,
  kConnections,  // The one gauge.
};

// The counts, in the order above. All but the last are memcached's.
constexpr auto kCounterNames = std::to_array<std::string_view>({
    "total_connections",
    "rejected_connections",
    "cmd_get",
    "cmd_set",
    "cmd_flush",
    "cmd_touch",
    "get_hits",
    "get_misses",
    "delete_misses",
    "delete_hits",
    "incr_misses",
    "incr_hits",
    "decr_misses",
    "decr_hits",
    "cas_misses",
    "cas_hits",
    "cas_badval",
    "touch_hits",
    "touch_misses",
    "cmd_meta",
    "store_too_large",
    "store_no_memory",
    "auth_cmds",
    "auth_errors",
    "ssl_handshake_errors",
    "ssl_proto_errors",
    "idle_kicks",
    "conn_yields",
    "bytes_read",
    "bytes_written",
    "second_trips",
});
static_assert(kCounterNames.size() == static_cast<size_t>(Counter::kConnections));

// Counts a command that was answered, as memcached would.
void count_outcome(xseg::Counters counters, xseg::Op op, xseg::Status status);

}  // namespace frontend
