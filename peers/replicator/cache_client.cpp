#include "peers/replicator/cache_client.hpp"

#include "peers/common/items/prefix_flush.hpp"
#include "peers/common/items/replication.hpp"

namespace replicator {

Xjob<xseg::Result> CacheClient::call(xseg::Op op, ring::RangeSet ranges, uint64_t cursor) const {
  const std::string value =
      op == xseg::Op::kDropRange || op == xseg::Op::kCountRange ? ranges.bytes() : "";
  const xseg::Command command{.op = op, .value = value};
  const auto payload = xseg::Payload::of(items::ReplicationPayload{cursor});
  const xseg::Submission submission{
      .command = command, .room = 256, .payload = op == xseg::Op::kFlush ? nullptr : &payload};
  co_return co_await peer_.loop->calls().submit(submission);
}

Xjob<> CacheClient::probe() const {
  const std::optional<items::Stats> totals = co_await stats();
  if (!totals) co_return peer_.node->on_probed(std::nullopt);
  uint64_t used = 0;
  for (const char* const name :
       {"item_bytes", "index_bytes", "extstore_index_bytes", "extstore_buffer_bytes"})
    used += (*totals)[name];
  peer_.node->on_probed(
      MemoryUsage{used, (*totals)["limit_bytes"], (*totals)[items::kPendingPrefixes]});
}

Xjob<> CacheClient::count(ring::RangeSet ranges) const {
  const std::optional<uint64_t> items = co_await items_in(ranges);
  peer_.node->on_counted(items);
}

Xjob<> CacheClient::run_task(xseg::Op op, ring::RangeSet ranges, uint64_t cursor) const {
  const xseg::Result result = co_await call(op, ranges, cursor);
  const bool is_ok = result.status == xseg::Status::kOk;
  peer_.node->on_cache_task_done(is_ok ? std::optional(result.number) : std::nullopt);
}

Xjob<> CacheClient::flush_prefix(std::string prefix) const {
  const xseg::Command command{.op = xseg::Op::kFlushPrefix, .key = prefix};
  const xseg::Submission submission{.command = command, .room = 256};
  const xseg::Result result = co_await peer_.loop->calls().submit(submission);
  const bool is_ok = result.status == xseg::Status::kOk;
  peer_.node->on_prefix_flushed(is_ok ? std::optional(result.number) : std::nullopt);
}

Xjob<std::optional<items::Stats>> CacheClient::stats() const {
  const xseg::Command command{.op = xseg::Op::kControl, .key = items::kStatsTopic, .length = 2048};
  const xseg::Result result = co_await peer_.loop->calls().ask(command);
  if (result.status != xseg::Status::kOk) co_return std::nullopt;
  co_return items::Stats(result.value);
}

// A scan follows the segment's own hash and not the ring's, so any part of it is a fair sample.
Xjob<std::optional<CacheClient::Sample>> CacheClient::sample(ring::RangeSet ranges,
                                                             uint64_t enough_items) const {
  Sample sum;
  for (uint64_t cursor = 0; !sum.is_whole && sum.seen < enough_items;) {
    const xseg::Result result = co_await call(xseg::Op::kCountRange, ranges, cursor);
    if (result.status != xseg::Status::kOk) co_return std::nullopt;
    const items::Stats part(result.value);
    sum.seen += part["seen"];
    sum.seen_bytes += part["seen_bytes"];
    sum.within += part["within"];
    sum.within_bytes += part["within_bytes"];
    cursor = result.number;
    sum.is_whole = cursor == 0;
  }
  co_return sum;
}

Xjob<std::optional<uint64_t>> CacheClient::items_in(ring::RangeSet ranges) const {
  const std::optional<Sample> counted = co_await sample(ranges, uint64_t{1} << 20);
  if (!counted) co_return std::nullopt;
  if (counted->is_whole) co_return counted->within;
  const std::optional<items::Stats> totals = co_await stats();
  if (!totals) co_return std::nullopt;
  co_return (*totals)["items"] * counted->within / counted->seen;
}

}  // namespace replicator
