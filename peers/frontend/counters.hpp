#pragma once

#include <array>

#include "xseg/command.hpp"
#include "xseg/counters.hpp"

namespace frontend {

inline constexpr auto kCounters = std::to_array<xseg::CounterInfo>({
    {"total_connections", "connections", "Client connections that were accepted."},
    {"rejected_connections", "connections",
     "Client connections that were refused at the limit of -c."},
    {"cmd_get", "keys", "Keys that clients asked for."},
    {"cmd_set", "commands", "Commands that store a value, whether they stored it or not."},
    {"cmd_flush", "commands", "flush_all commands."},
    {"cmd_touch", "commands", "Touches, and gets that touch."},
    {"get_hits", "keys", "Keys that a get found."},
    {"get_misses", "keys", "Keys that a get did not find."},
    {"delete_misses", "commands", "Deletes that found no item."},
    {"delete_hits", "commands", "Deletes that found their item."},
    {"incr_misses", "commands", "Increments that found no item."},
    {"incr_hits", "commands", "Increments that succeeded."},
    {"decr_misses", "commands", "Decrements that found no item."},
    {"decr_hits", "commands", "Decrements that succeeded."},
    {"cas_misses", "commands", "Compare-and-swaps that found no item."},
    {"cas_hits", "commands", "Compare-and-swaps that stored their value."},
    {"cas_badval", "commands", "Compare-and-swaps that found another CAS value."},
    {"touch_hits", "commands", "Touches that found their item."},
    {"touch_misses", "commands", "Touches that found no item."},
    {"cmd_meta", "commands", "Meta debug commands (me)."},
    {"store_too_large", "commands", "Stores that were refused because the value was over -I."},
    {"store_no_memory", "commands", "Commands that failed because memory was full."},
    {"auth_cmds", "logins", "Logins that were tried."},
    {"auth_errors", "logins", "Logins that failed."},
    {"ssl_handshake_errors", "connections", "TLS handshakes that failed."},
    {"ssl_proto_errors", "connections",
     "Connections that a TLS error ended after their handshake."},
    {"idle_kicks", "connections", "Connections that were closed by idle_timeout."},
    {"conn_yields", "turns", "Times that a busy connection had to let others be served."},
    {"bytes_read", "bytes", "Bytes received from clients."},
    {"bytes_written", "bytes", "Bytes sent to clients."},
    {"second_trips", "requests",
     "Reads that were sent again, mostly for lack of room for their value."},
    {"connections", "connections", "Client connections that are open.", xseg::CounterKind::kLevel},
    {"memory_waits", "commands", "Large commands and replies that had to wait for memory."},
    {"stall_kicks", "connections",
     "Connections that were closed because they had stalled while others needed their memory."},
    {"cmd_flush_prefix", "commands", "flush_prefix commands."},
});
using Counter = xseg::CounterIn<kCounters>;

// Adds an answered request to memcached's counters of commands, hits and misses.
void count_outcome(xseg::Counters counters, xseg::Op op, xseg::Status status);

}  // namespace frontend
