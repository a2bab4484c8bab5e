#include "peers/replicator/chores.hpp"

#include "peers/common/items/replication.hpp"

namespace replicator {
namespace {

std::optional<uint64_t> number_of(const xseg::Result& result) {
  return result.status == xseg::Status::kOk ? std::optional(result.number) : std::nullopt;
}

}  // namespace

Xjob<xseg::Result> Chores::ask(xseg::Op op, ring::Range range, uint64_t cursor) {
  const xseg::Command command{.op = op};
  const auto payload = xseg::Payload::of(items::ReplicationPayload{cursor, range});
  const xseg::Submission submission{.command = command, .payload = &payload};
  co_return co_await shop_.loop.calls().submit(submission);
}

Xjob<> Chores::probe() {
  const std::optional<items::Stats> held = co_await figures();
  if (!held) co_return shop_.node->on_probed(std::nullopt);
  shop_.node->on_probed(
      Fullness{(*held)["item_bytes"] + (*held)["index_bytes"], (*held)["limit_bytes"]});
}

Xjob<> Chores::count(ring::Range range) {
  const std::optional<uint64_t> items = co_await items_in(range);
  shop_.node->on_counted(items);
}

Xjob<> Chores::erase(ring::Range range, uint64_t cursor) {
  const xseg::Result result = co_await ask(xseg::Op::kDropRange, range, cursor);
  shop_.node->on_tidied(number_of(result));
}

Xjob<> Chores::flush() {
  const bool is_empty = co_await empty_cache();
  shop_.node->on_tidied(is_empty ? std::optional<uint64_t>(0) : std::nullopt);
}

Xjob<> Chores::leap() {
  const xseg::Command command{.op = xseg::Op::kAdvanceCas};
  const xseg::Result result = co_await shop_.loop.calls().ask(command);
  shop_.node->on_tidied(number_of(result));
}

Xjob<std::optional<items::Stats>> Chores::figures() {
  const xseg::Command command{.op = xseg::Op::kControl, .key = items::kStatsTopic, .length = 2048};
  const xseg::Result result = co_await shop_.loop.calls().ask(command);
  if (!number_of(result)) co_return std::nullopt;
  co_return items::Stats(result.value);
}

// A scan goes by the segment's own hash, so any part of it is a fair sample.
Xjob<std::optional<Chores::Sample>> Chores::sample(ring::Range range, uint64_t enough_items) {
  Sample sum;
  for (uint64_t cursor = 0; !sum.is_whole && sum.seen < enough_items;) {
    const xseg::Result result = co_await ask(xseg::Op::kCountRange, range, cursor);
    if (!number_of(result)) co_return std::nullopt;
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

Xjob<std::optional<uint64_t>> Chores::items_in(ring::Range range) {
  const std::optional<Sample> counted = co_await sample(range, kMostCounted);
  if (!counted) co_return std::nullopt;
  if (counted->is_whole) co_return counted->within;
  const std::optional<items::Stats> held = co_await figures();
  if (!held) co_return std::nullopt;
  co_return (*held)["items"] * counted->within / counted->seen;
}

Xjob<bool> Chores::empty_cache() {
  const xseg::Command command{.op = xseg::Op::kFlush};
  const xseg::Result result = co_await shop_.loop.calls().ask(command);
  co_return result.status == xseg::Status::kOk;
}

}  // namespace replicator
