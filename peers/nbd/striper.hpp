#pragma once

#include "peers/nbd/codec.hpp"
#include "xseg/calls.hpp"
#include "xseg/counters.hpp"

namespace nbd {

using xseg::Xjob;

inline constexpr auto kCounters = std::to_array<xseg::CounterInfo>({
    {"connections", "connections", "Client connections that are open.", xseg::CounterKind::kLevel},
    {"reads", "commands", "NBD reads."},
    {"writes", "commands", "NBD writes."},
    {"flushes", "commands", "NBD flushes."},
    {"trims", "commands", "NBD trims."},
    {"write_zeroes", "commands", "NBD commands that write zeros."},
    {"bytes_read", "bytes", "Bytes that clients read."},
    {"bytes_written", "bytes", "Bytes that clients wrote."},
    {"sent_again", "requests", "Requests on objects that were sent again after a peer failed."},
    {"errors", "commands", "NBD commands that failed."},
});
using Counter = xseg::CounterIn<kCounters>;

// Carries out orders, as requests on the objects of their volumes.
class Striper {
 public:
  Striper(xseg::Calls& calls, xseg::Counters counters) : calls_(calls), counters_(counters) {}

  // `data` is a write's payload, or room for what a read finds.
  Xjob<xseg::Status> carry_out(const Order& order, std::span<char> data);
  void count(const Order& order, xseg::Status status) const;

 private:
  Xjob<xseg::Status> send(const Order& order, uint64_t from, uint64_t to, std::span<char> data);

  xseg::Calls& calls_;
  xseg::Counters counters_;
};

}  // namespace nbd
