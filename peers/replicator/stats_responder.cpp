#include "peers/replicator/stats_responder.hpp"

#include <cmath>

#include "peers/common/items/replication.hpp"
#include "peers/common/ring/hash.hpp"

namespace replicator {
namespace {

// `total * part / whole`, rounded, and with no overflow.
uint64_t share_of(uint64_t total, uint64_t part, uint64_t whole) {
  if (whole == 0) return 0;
  const double share = static_cast<double>(part) / static_cast<double>(whole);
  return static_cast<uint64_t>(std::llround(static_cast<double>(total) * share));
}

}  // namespace

void StatsResponder::answer_stats(xseg::Request request) {
  waiting_.push_back(std::move(request));
  if (!std::exchange(is_answering_, true)) peer_.loop->spawn(answer_waiting());
}

Xjob<> StatsResponder::answer_waiting() {
  while (!waiting_.empty()) {
    std::vector<xseg::Request> requests = std::exchange(waiting_, {});
    const std::optional<items::Stats> stats = co_await node_stats();
    const xseg::Status status = stats ? xseg::Status::kOk : xseg::Status::kUnavailable;
    const std::string text = stats ? stats->text() : "";
    for (xseg::Request& request : requests) peer_.respond(std::move(request), status, text);
  }
  is_answering_ = false;
}

Xjob<std::optional<items::Stats>> StatsResponder::node_stats() {
  std::optional<items::Stats> totals = co_await cache_.stats();
  if (!totals) co_return std::nullopt;
  items::Stats& stats = *totals;
  const ring::RangeSet others = peer_.view().mastered.complement();
  const bool has_own = !peer_.view().mastered.empty();
  uint64_t backup_items = has_own ? 0 : stats["items"];
  uint64_t backup_bytes = has_own ? 0 : stats["item_bytes"];
  if (has_own && !others.empty()) {
    if (stats["items"] <= kSampledItems || sample_.is_whole || sampled_ranges_ != others ||
        peer_.now() >= sampled_at_ + kSampleLife) {
      const auto sample = co_await cache_.sample(others, kSampledItems);
      if (!sample) co_return std::nullopt;
      sample_ = *sample;
      sampled_ranges_ = others;
      sampled_at_ = peer_.now();
    }
    backup_items = share_of(stats["items"], sample_.within, sample_.seen);
    backup_bytes = share_of(stats["item_bytes"], sample_.within_bytes, sample_.seen_bytes);
  }
  stats.set("scope", static_cast<uint64_t>(items::Scope::kRingNode));
  stats.set("items", stats["items"] - backup_items);
  stats.set("item_bytes", stats["item_bytes"] - backup_bytes);
  stats.set("backup_items", backup_items);
  stats.set("backup_bytes", backup_bytes);
  const xseg::Binding& binding = peer_.loop->binding();
  stats.set("stored", xseg::Totals(binding.control(), binding.record().port)[Counter("stores")]);
  co_return totals;
}

Xjob<> StatsResponder::answer_scan(xseg::Request scan) {
  const xseg::Command command{.op = xseg::Op::kScan, .traffic = scan.command().traffic};
  const auto payload = xseg::Payload::of(scan.payload_as<items::ReplicationPayload>());
  const xseg::Submission submission{
      .command = command, .room = static_cast<uint32_t>(scan.room().size()), .payload = &payload};
  const xseg::Result result = co_await peer_.loop->calls().submit(submission);
  if (result.status != xseg::Status::kOk)
    co_return peer_.endpoint().respond(std::move(scan), result);
  const std::string page =
      items::ScanPage::amended(result.value, [&](items::ScannedItem& item, std::string_view key) {
        item.is_backup = peer_.view().mastered.contains(ring::hash_of(key)) ? 0 : 1;
      });
  peer_.endpoint().respond(
      std::move(scan), {.status = xseg::Status::kOk, .value = page, .cas = peer_.view().version});
}

}  // namespace replicator
