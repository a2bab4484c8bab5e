#pragma once

#include <array>

#include "xseg/counters.hpp"

namespace proxy {

inline constexpr auto kCounters = std::to_array<xseg::CounterInfo>({
    {"ejections", "events", "Times that a server was ejected."},
    {"reconnections", "events",
     "Times that a server's connection broke, and was tried again at once."},
    {"returns", "events", "Times that a server was put into use, also at a start."},
    {"failovers", "requests", "Requests that went to another server because theirs failed."},
    {"unserved", "requests",
     "Requests that no server could serve, including reads that became misses."},
    {"copies", "requests", "Writes that were copied to a replica."},
    {"copy_conflicts", "requests", "Copies that were made again, as another write came between."},
    {"cross_zone_reads", "requests", "Hits on a server outside the proxy's zone."},
    {"refills", "items", "Items that were copied to a server which lacked them."},
    {"late_deletes", "keys", "Keys deleted from a server because it had missed a write to them."},
    {"flushes", "events", "Times that a server was flushed before it was used again."},
    {"servers", "servers", "Servers in the list.", xseg::CounterKind::kLevel},
    {"servers_down", "servers", "Servers in the list that are ejected.", xseg::CounterKind::kLevel},
    {"proxies", "proxies", "Proxies that use these servers, with this one.",
     xseg::CounterKind::kLevel},
});
using Counter = xseg::CounterIn<kCounters>;

}  // namespace proxy
