#include "peers/cached/items/flash/flash_sweeper.hpp"

#include "peers/common/items/prefix_flush.hpp"

namespace cached {
namespace {

constexpr uint64_t kSweptPieceBytes = uint64_t{256} << 10;

}  // namespace

void FlashSweeper::start_if_needed() {
  if (!pass_) {
    const xtypes::PrefixTable::Flush latest = tier_.cache().prefixes().latest();
    if (latest.number <= swept_) return;
    pass_ = latest;
    position_ = 0;
  }
  if (!std::exchange(is_running_, true)) loop_.spawn(run());
}

// Bytes that have not left the buffer would look like damage on the disk.
xseg::Xjob<> FlashSweeper::run() {
  const xseg::Segment& segment = loop_.binding().segment();
  while (!is_stopped_) {
    const std::optional<FlashLog::Extent> rest = next_extent();
    if (!rest) {
      swept_ = std::exchange(pass_, std::nullopt)->number;
      tier_.cache().note_tier_swept(swept_);
      break;
    }
    FlashLog::Extent piece = *rest;
    piece.bytes = std::min(piece.bytes, kSweptPieceBytes);
    if (!log_.is_in_one_place(piece)) break;
    const int64_t began = segment.now_ns();
    const xseg::Result result = co_await reader_.read_extent(piece);
    if (result.status != xseg::Status::kOk) break;
    const xtypes::PrefixTable::Swept swept = sweep(*rest, result.value);
    const std::chrono::nanoseconds step(segment.now_ns() - began);
    co_await loop_.sleep_for(items::rest_after(step, swept));
  }
  is_running_ = false;
}

std::optional<FlashLog::Extent> FlashSweeper::next_extent() const {
  std::optional<FlashLog::Extent> next;
  for (const FlashLog::Usage& region : log_.usage()) {
    const FlashLog::Extent& whole = region.extent;
    const uint64_t from = std::max(whole.position, position_);
    const uint64_t to = std::min(whole.position + whole.bytes, pass_->position);
    if (region.items != 0 && from < to && (!next || from < next->position))
      next = {whole.region, from - whole.position, from, to - from};
  }
  return next;
}

// After damage it tries each place at which a record could start. No other bytes pass for a head.
xtypes::PrefixTable::Swept FlashSweeper::sweep(const FlashLog::Extent& extent,
                                               std::string_view bytes) {
  xtypes::PrefixTable::Swept swept;
  const uint64_t end = bytes.size() - (bytes.size() < extent.bytes ? item_log::kLongestHead : 0);
  uint64_t at = 0;
  while (at < end) {
    const uint64_t position = extent.position + at;
    const auto head = item_log::read_head(bytes.substr(at), log_.salt_at(position));
    const uint64_t offset = extent.offset + at;
    at += log_.padded(head ? head->record_bytes() : 1);
    if (!head) continue;
    ++swept.seen;
    if (!tier_.is_flushed(position, head->key)) continue;
    const uint64_t hash = raw(loop_.binding().segment().hash(head->key));
    const FlashEntry entry = log_.entry_for(hash, extent.region, offset, head->record_bytes());
    if (tier_.erase({hash, entry, extent.region, offset, position})) ++swept.dropped;
  }
  position_ = extent.position + at;
  return swept;
}

}  // namespace cached
