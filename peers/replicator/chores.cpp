#include "peers/replicator/chores.hpp"

#include "peers/common/items/states.hpp"
#include "peers/common/items/topics.hpp"

namespace replicator {
namespace {

std::optional<uint64_t> number_of(const xseg::Result& result) {
  return result.status == xseg::Status::kOk ? std::optional(result.number) : std::nullopt;
}

}  // namespace

Xjob<xseg::Result> Chores::ask(std::string topic) {
  const xseg::Command command{.op = xseg::Op::kControl, .key = topic, .length = 2048};
  co_return co_await shop_.calls.ask(command);
}

Xjob<> Chores::probe() {
  const xseg::Result result = co_await ask(std::string(items::kStatsTopic));
  if (!number_of(result)) co_return shop_.node->on_probed(std::nullopt);
  const items::Figures figures(result.value);
  shop_.node->on_probed(
      Fullness{figures["item_bytes"] + figures["index_bytes"], figures["limit_bytes"]});
}

Xjob<> Chores::count(ring::Range range) {
  const std::optional<uint64_t> items = co_await items_in(range);
  shop_.node->on_counted(items);
}

Xjob<> Chores::erase(ring::Range range, uint64_t cursor) {
  const items::Step step{range, cursor};
  const xseg::Result result = co_await ask(step.topic(items::kDropRangeTopic));
  shop_.node->on_tidied(number_of(result));
}

Xjob<> Chores::flush() {
  const bool is_empty = co_await empty_cache();
  shop_.node->on_tidied(is_empty ? std::optional<uint64_t>(0) : std::nullopt);
}

Xjob<> Chores::leap() {
  const xseg::Result result = co_await ask(std::string(items::kLeapTopic));
  shop_.node->on_tidied(number_of(result));
}

// A scan goes by the segment's own hash, so any part of it is a fair sample.
Xjob<std::optional<uint64_t>> Chores::items_in(ring::Range range) {
  uint64_t seen = 0;
  uint64_t within = 0;
  for (items::Step step{range}; seen < kMostCounted;) {
    const xseg::Result result = co_await ask(step.topic(items::kCountRangeTopic));
    if (!number_of(result)) co_return std::nullopt;
    const items::Figures figures(result.value);
    seen += figures["seen"];
    within += figures["within"];
    step.cursor = result.number;
    if (step.cursor == 0) co_return within;
  }
  const xseg::Result result = co_await ask(std::string(items::kStatsTopic));
  if (!number_of(result)) co_return std::nullopt;
  co_return items::Figures(result.value)["items"] * within / seen;
}

Xjob<bool> Chores::empty_cache() {
  const xseg::Command command{.op = xseg::Op::kFlush};
  const xseg::Result result = co_await shop_.calls.ask(command);
  co_return result.status == xseg::Status::kOk;
}

}  // namespace replicator
