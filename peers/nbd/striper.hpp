#pragma once

#include "peers/nbd/codec.hpp"
#include "xseg/calls.hpp"

namespace nbd {

using xseg::Xjob;

enum class Counter : uint8_t {
  kConnections,
  kReads,
  kWrites,
  kFlushes,
  kTrims,
  kWriteZeroes,
  kBytesRead,
  kBytesWritten,
  kSentAgain,
  kErrors,
};
constexpr auto kCounterNames = std::to_array<std::string_view>(
    {"connections", "reads", "writes", "flushes", "trims", "write_zeroes", "bytes_read",
     "bytes_written", "sent_again", "errors"});
constexpr uint64_t kGauges = 1;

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
