#include "peers/cached/items/flash/flash_reader.hpp"

namespace cached {
namespace {

// A read that waits for the pool has no timeout, so reads stay well within the pool.
constexpr size_t kMaxReadsInFlight = 256;
constexpr size_t kMaxReadBytesInFlight = size_t{2} << 20;
// A disk reads no less than this anyway.
constexpr size_t kAlwaysReadWhole = 4096;

}  // namespace

xseg::Xjob<xseg::Result> FlashReader::read_extent(FlashLog::Extent extent) {
  if (tier_.log().read_buffer(extent.position, extent.bytes, buffered_))
    co_return xseg::Result{xseg::Status::kOk, buffered_};
  const auto has_space = [this] {
    return reads_in_flight_ < kMaxReadsInFlight && bytes_in_flight_ < kMaxReadBytesInFlight;
  };
  co_await has_space_.until(has_space);
  if (tier_.is_stalled()) co_return xseg::Result{xseg::Status::kUnavailable};

  const std::string name = tier_.log().place_of(extent.region).name();
  const xseg::Command command{.op = xseg::Op::kRead,
                              .key = name,
                              .offset = extent.offset,
                              .length = static_cast<uint32_t>(extent.bytes)};
  ++reads_in_flight_;
  bytes_in_flight_ += extent.bytes;
  const xseg::Result result = co_await loop_.calls().ask(command);
  --reads_in_flight_;
  bytes_in_flight_ -= extent.bytes;
  has_finished_one_ = true;
  if (result.status == xseg::Status::kTimedOut) tier_.set_stalled(true);
  tier_.counts().bytes_read += result.value.size();
  co_return result;
}

xseg::Xjob<FlashRecord> FlashReader::read(FlashRead wanted) {
  const FlashLocation& at = wanted.location;
  if (at.entry.least_bytes() > tier_.log().largest_record()) {
    tier_.erase(at);
    co_return FlashRecord{FlashRecord::Outcome::kGone};
  }
  wanted.needs_value |= at.entry.most_bytes() <= kAlwaysReadWhole;
  const uint64_t bytes = wanted.needs_value ? at.entry.most_bytes() : item_log::kLongestHead;
  const FlashLog::Extent extent{at.region, at.offset, at.position,
                                std::min(bytes, tier_.log().region_bytes() - at.offset)};
  const xseg::Result result = co_await read_extent(extent);
  if (result.status == xseg::Status::kOk) co_return check(wanted, result.value);
  using enum FlashRecord::Outcome;
  co_return FlashRecord{tier_.may_recover_soon() ? kLate : kUnreadable};
}

xseg::Xjob<> FlashReader::read_all(std::vector<FlashRead> reads, FlashRecords& into) {
  const auto read_one = [&](size_t index) -> xseg::Xjob<xseg::Status> {
    const FlashRecord record = co_await read(reads[index]);
    into.keep(reads[index].location, record);
    co_return xseg::Status::kOk;
  };
  co_await xseg::all_of(reads.size(), kMaxReadsInFlight / 4, read_one);
}

FlashRecord FlashReader::check(const FlashRead& wanted, std::string_view bytes) {
  FlashCounts& counts = tier_.counts();
  ++counts.records_read;
  const auto head = item_log::read_head(bytes, tier_.log().salt_at(wanted.location.position));
  const auto value = head && wanted.needs_value ? item_log::read_value(bytes, *head) : std::nullopt;
  if (!head || (wanted.needs_value && !value)) {
    if (!tier_.erase(wanted.location)) return {FlashRecord::Outcome::kMoved};
    ++counts.damaged;
  } else if (xtypes::has_expired(head->expiry, loop_.now())) {
    if (tier_.erase(wanted.location)) ++counts.expired;
  } else if (head->value_size > largest_value_) {
    tier_.erase(wanted.location);
  } else {
    return {FlashRecord::Outcome::kFound, *head, value};
  }
  return {FlashRecord::Outcome::kGone};
}

}  // namespace cached
