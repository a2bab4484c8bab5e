#include "peers/cached/items/item_scanner.hpp"

#include "peers/cached/items/flash/flash_tier.hpp"

namespace cached {
namespace {

constexpr size_t kReadsInStep = 512;

}  // namespace

items::State ListedItem::state() const {
  if (item_) {
    return {item_->key(),   false,           item_->value_size(),
            item_->flags(), item_->expiry(), item_->last_access(now_),
            item_->cas(),   item_->marks(),  item_->reads()};
  }
  const item_log::Head& head = record_->head;
  return {head.key,         false,    head.value_size, head.flags, head.expiry,
          head.last_access, head.cas, head.marks};
}

void ListedItem::copy_value(std::span<char> room) const {
  char* end = room.data();
  const auto append = [&](std::string_view piece) { end += piece.copy(end, piece.size()); };
  item_ ? item_->read_value(append) : append(record_->value.value_or(""));
}

std::vector<FlashRead> ItemScanner::reads_for(
    const Step& step, size_t value_bytes,
    const std::function<bool(std::string_view)>& needs_value) const {
  std::vector<FlashRead> reads;
  size_t seen = 0;
  size_t bytes = 0;
  const auto plan = [&](const FlashLocation& location) {
    const FlashRecord* const record = step.records.find(location);
    if (record == nullptr) {
      reads.push_back({location, false});
    } else if (record->outcome == FlashRecord::Outcome::kFound && needs_value(record->head.key)) {
      if (!record->value) reads.push_back({location, true});
      bytes += record->head.value_size;
    }
    return ++seen < kReadsInStep && bytes <= value_bytes;
  };
  scan(
      step, [](xtypes::Item) { return true; }, plan);
  return reads;
}

uint64_t ItemScanner::run(const Step& step, const Visit& visit,
                          std::vector<FlashLocation>& unreadable) const {
  const auto visit_flash = [&](const FlashLocation& location) {
    const FlashRecord* const record = step.records.find(location);
    if (record == nullptr) return false;
    if (record->was_not_read()) unreadable.push_back(location);
    return record->outcome != FlashRecord::Outcome::kFound ||
           flash_->is_flushed(location.position, record->head.key) || visit(ListedItem(*record));
  };
  return scan(
      step,
      [&](xtypes::Item item) {
        return visit({item, step.now});
      },
      visit_flash);
}

uint64_t ItemScanner::scan(const Step& step, const std::function<bool(xtypes::Item)>& visit,
                           const std::function<bool(const FlashLocation&)>& visit_flash) const {
  bool goes_on = true;
  const std::function<bool(xtypes::Item)> visit_item = [&](xtypes::Item item) {
    return goes_on = visit(item);
  };
  const std::function<bool(uint64_t, xtypes::WideRef)> visit_entry = [&](uint64_t hash,
                                                                         xtypes::WideRef ref) {
    return goes_on = visit_flash(flash_->log().locate(hash, FlashEntry::of(ref)));
  };
  uint64_t cursor = step.cursor;
  for (size_t scans = 0; scans < step.scans && goes_on; ++scans) {
    cursor = cache_.scan(cursor, step.now, visit_item, visit_entry);
    goes_on &= cursor != 0;
  }
  return cursor;
}

}  // namespace cached
