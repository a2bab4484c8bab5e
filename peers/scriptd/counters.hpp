#pragma once

#include <array>

#include "xseg/counters.hpp"

namespace scriptd {

inline constexpr auto kCounters = std::to_array<xseg::CounterInfo>({
    {"calls", "calls", "Method calls by clients and by scripts."},
    {"failed_calls", "calls", "Calls that ended in an error other than a missing object."},
    {"object_reads", "requests", "Reads of objects from the cache."},
    {"object_stores", "requests", "Attempts to store a changed object."},
    {"conflicts", "requests", "Stores that found the object changed, so that its calls ran again."},
    {"hooked", "commands", "Commands that a hook saw."},
    {"refused", "commands",
     "Commands that a hook refused or failed at, or whose key names a call."},
});
using Counter = xseg::CounterIn<kCounters>;

}  // namespace scriptd
