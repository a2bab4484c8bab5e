#pragma once

#include "peers/nbd/codec.hpp"
#include "xseg/loop.hpp"

namespace nbd {

inline constexpr auto kCounters = std::to_array<xseg::CounterInfo>({
    {"connections", "connections", "Client connections that are open.", xseg::CounterKind::kLevel},
    {"reads", "commands", "NBD reads."},
    {"writes", "commands", "NBD writes."},
    {"flushes", "commands", "NBD flushes."},
    {"trims", "commands", "NBD trims."},
    {"write_zeroes", "commands", "NBD commands that write zeros."},
    {"bytes_read", "bytes", "Bytes that clients read."},
    {"bytes_written", "bytes", "Bytes that clients wrote."},
    {"retries", "requests", "Requests on objects that were sent again after a peer failed."},
    {"errors", "commands", "NBD commands that failed."},
});
using Counter = xseg::CounterIn<kCounters>;

// Runs an NBD command: cuts it into requests on the objects that its volume is striped over, and
// sends those to the next port. `data` is a write's payload, or the buffer that a read fills. The
// result is the first failure, or kOk. All arguments must outlive the job.
xseg::Xjob<xseg::Status> execute(xseg::Loop& loop, const Command& command, std::span<char> data);

// Adds a finished command to the port's counters.
void count_command(xseg::Counters counters, const Command& command, xseg::Status status);

}  // namespace nbd
