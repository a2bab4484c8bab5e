#include "peers/cached/items/state_transfer.hpp"

#include <random>

#include "peers/cached/items/flash/flash_tier.hpp"
#include "peers/common/items/topics.hpp"
#include "peers/common/ring/hash.hpp"

namespace cached {
namespace {

using items::ReplicationPayload;
using items::StatePage;
using xseg::Result;
using xseg::Status;
using xtypes::Item;

// Clients wait while a step runs, and this bound keeps a step to a few milliseconds.
constexpr size_t kScansInStep = 32;
// More CAS values than a cache can have issued since it last sent its highest to another.
constexpr uint64_t kCasJump = uint64_t{1} << 32;

const Result kNeedsLeastRoom{.status = Status::kNeedsRoom,
                             .number = StatePage::bytes_for(xseg::limits::kKeyBytes, 0)};

// Appends an item to the page. Returns zero, or if it does not fit, the room that it needs alone.
size_t add_to(StatePage& page, const ListedItem& item) {
  const items::State state = item.state();
  const auto room = page.add(state);
  if (!room) return StatePage::bytes_for(state.key.size(), state.value_size);
  item.copy_value(*room);
  return 0;
}

}  // namespace

std::optional<Result> StateTransfer::answer(const xseg::Request& request,
                                            const FlashRecords& records) {
  const auto payload = request.payload_as<ReplicationPayload>();
  unreadable_.clear();
  switch (request.op()) {
    case xseg::Op::kScan:
      return scan(step_of(request, records), request.room());
    case xseg::Op::kExportKeys:
      return export_keys(request, records);
    case xseg::Op::kInstall:
      return install(request.value(), payload.page_time);
    case xseg::Op::kExportRange:
    case xseg::Op::kDropRange:
    case xseg::Op::kCountRange:
      return scan_ranges(request, step_of(request, records));
    case xseg::Op::kMarkRead:
      return mark_read(request.value());
    case xseg::Op::kAdvanceCas:
      return advance_cas();
    default:
      return std::nullopt;
  }
}

std::vector<FlashRead> StateTransfer::flash_reads_for(const xseg::Request& request,
                                                      const FlashRecords& records) {
  const size_t room = request.room().size();
  if (request.op() != xseg::Op::kExportKeys) {
    const auto exported = request.op() == xseg::Op::kExportRange
                              ? ring::RangeSet::parse(request.value())
                              : std::nullopt;
    return scanner_.reads_for(step_of(request, records), room, [&](std::string_view key) {
      return exported && exported->contains(ring::hash_of(key));
    });
  }
  std::vector<FlashRead> reads;
  size_t bytes = 0;
  list_keys(request.value());
  cache_.for_each_locked<Entry>(entries_, [&](const Entry& entry) {
    const std::optional<FlashLocation> location = locate(entry);
    if (location)
      bytes += reads.emplace_back(FlashRead{*location, true}).location.entry.most_bytes();
    return bytes <= room;
  });
  return reads;
}

ItemScanner::Step StateTransfer::step_of(const xseg::Request& request,
                                         const FlashRecords& records) const {
  return {.cursor = request.payload_as<ReplicationPayload>().cursor,
          .scans = request.op() == xseg::Op::kScan ? 1 : kScansInStep,
          .records = records,
          .now = loop_.now()};
}

Result StateTransfer::scan(const ItemScanner::Step& step, std::span<char> room) {
  constexpr size_t kLeastRoom = items::ScanPage::kLeastRoom;
  if (room.size() < kLeastRoom) return {.status = Status::kNeedsRoom, .number = kLeastRoom};
  shared_.take_read_marks();
  items::ScanPage page(room);
  const auto add = [&](const ListedItem& item) {
    const items::State state = item.state();
    return page.add({.cas = shared_.visible_cas(state.cas),
                     .size = static_cast<uint32_t>(item.size()),
                     .value_size = static_cast<uint32_t>(state.value_size),
                     .expiry = state.expiry,
                     .last_access = state.last_access,
                     .marks = state.marks,
                     .key_size = static_cast<uint8_t>(state.key.size()),
                     .has_flags = 1,
                     .flags = state.flags},
                    state.key);
  };
  const uint64_t next = scanner_.run(step, add, unreadable_);
  if (unreadable_.empty()) return {.status = Status::kOk, .value = page.finish(next)};
  return {Status::kServerError, "SERVER_ERROR the items on flash cannot be read"};
}

Result StateTransfer::scan_ranges(const xseg::Request& request, const ItemScanner::Step& scan) {
  const std::optional<ring::RangeSet> ranges = ring::RangeSet::parse(request.value());
  if (!ranges) return {.status = Status::kMalformed};
  if (request.op() != xseg::Op::kCountRange && scan.records.has_late_read())
    return {.status = Status::kUnavailable};
  const RangeStep step{*ranges, scan};
  if (request.op() == xseg::Op::kExportRange) return export_range(step, request.room());
  return request.op() == xseg::Op::kDropRange ? drop_range(step) : count_range(step);
}

// The clock covers a cache that was never told the highest CAS of the ring. The random part
// separates two caches that advance from the same value.
Result StateTransfer::advance_cas() {
  const uint64_t jump = kCasJump * (1 + std::random_device()() % 1024);
  cache_.raise_cas(std::max(cache_.highest_cas(), static_cast<uint64_t>(loop_.now_ns())) + jump);
  return {.status = Status::kOk};
}

Result StateTransfer::export_keys(const xseg::Request& request, const FlashRecords& records) {
  if (request.room().size() < kNeedsLeastRoom.number) return kNeedsLeastRoom;
  list_keys(buffer_ = request.value());  // Copied, since the page overwrites the request's value.
  StatePage page(request.room());
  size_t unfit = 0;
  bool lacks_record = false;
  cache_.for_each_locked<Entry>(entries_, [&](const Entry& entry) {
    if (const Item item = find(entry); item && item.value_size() <= shared_.largest_value)
      return (unfit = add_to(page, {item, loop_.now()})) == 0;
    if (const std::optional<FlashLocation> location = locate(entry)) {
      const FlashRecord* const record = records.find(*location);
      lacks_record = record == nullptr;
      if (lacks_record) return false;
      if (record->value && record->head.key == entry.state.key)
        return (unfit = add_to(page, ListedItem(*record))) == 0;
    }
    return page.add({.key = entry.state.key, .is_absent = true}).has_value();
  });
  if (lacks_record && page.states() == 0) return {.status = Status::kPending};
  return finish(page, unfit, page.states());
}

Result StateTransfer::export_range(const RangeStep& step, std::span<char> room) {
  if (room.size() < kNeedsLeastRoom.number) return kNeedsLeastRoom;
  StatePage page(room);
  size_t unfit = 0;
  const auto add = [&](const ListedItem& item) {
    if (!step.ranges.contains(ring::hash_of(item.key())) ||
        item.state().value_size > shared_.largest_value)
      return true;
    return item.has_value() && (unfit = add_to(page, item)) == 0;
  };
  const uint64_t cursor = scanner_.run(step.scan, add, unreadable_);
  return finish(page, unfit, cursor);
}

Result StateTransfer::install(std::string_view page, xseg::Seconds page_time) {
  const std::optional<StatePage::Heading> heading = StatePage::check(page);
  if (!heading) return {.status = Status::kMalformed};
  cache_.raise_cas(heading->highest_cas);
  const int64_t clock_offset = int64_t{page_time} - heading->now;
  entries_.clear();
  StatePage::read(page, [&](items::State state, std::string_view value) {
    state.expiry = xseg::shifted(state.expiry, clock_offset);
    state.last_access = std::min(xseg::shifted(state.last_access, clock_offset), loop_.now());
    entries_.push_back({raw(loop_.binding().segment().hash(state.key)), state, value});
  });
  cache_.for_each_locked<Entry>(entries_, [this](const Entry& entry) {
    const items::State& state = entry.state;
    const xtypes::NewItem item{entry.hash,   state.key,   state.value_size, state.flags,
                               state.expiry, state.marks, state.cas,        state.reads};
    if (state.is_absent ||
        !shared_.install(item, entry.value, loop_.now(), state.last_access, [] { return true; }))
      erase(entry);
    return true;
  });
  return {.status = Status::kOk};
}

Result StateTransfer::drop_range(const RangeStep& step) {
  items::KeyList keys;
  const auto add = [&](const ListedItem& item) {
    if (step.ranges.contains(ring::hash_of(item.key()))) keys.add(item.key());
    return true;
  };
  const uint64_t cursor = scanner_.run(step.scan, add, unreadable_);
  for (const FlashLocation& location : unreadable_) shared_.flash->erase(location);
  list_keys(keys.bytes());
  cache_.for_each_locked<Entry>(entries_, [this](const Entry& entry) {
    erase(entry);
    return true;
  });
  return {.status = Status::kOk, .number = cursor};
}

Result StateTransfer::count_range(const RangeStep& step) {
  uint64_t seen = 0;
  uint64_t seen_bytes = 0;
  uint64_t within = 0;
  uint64_t within_bytes = 0;
  const auto count = [&](const ListedItem& item) {
    ++seen;
    seen_bytes += item.size();
    if (step.ranges.contains(ring::hash_of(item.key()))) {
      ++within;
      within_bytes += item.size();
    }
    return true;
  };
  const uint64_t cursor = scanner_.run(step.scan, count, unreadable_);
  items::Stats stats;
  stats.set("seen", seen);
  stats.set("seen_bytes", seen_bytes);
  stats.set("within", within);
  stats.set("within_bytes", within_bytes);
  buffer_ = stats.text();
  return {.status = Status::kOk, .value = buffer_, .number = cursor};
}

Result StateTransfer::mark_read(std::string_view keys) {
  list_keys(keys);
  cache_.for_each_locked<Entry>(entries_, [this](const Entry& entry) {
    if (const Item item = find(entry)) xtypes::Shard::mark_read(item, loop_.now());
    return true;
  });
  return {.status = Status::kOk};
}

Item StateTransfer::find(const Entry& entry) const {
  return cache_.shard_of(entry.hash).find(entry.hash, entry.state.key, loop_.now());
}

std::optional<FlashLocation> StateTransfer::locate(const Entry& entry) const {
  return shared_.flash != nullptr ? shared_.flash->find(entry.hash, entry.state.key) : std::nullopt;
}

void StateTransfer::erase(const Entry& entry) {
  if (shared_.flash != nullptr) shared_.flash->forget(entry.hash);
  if (const Item item = find(entry)) cache_.shard_of(entry.hash).erase(entry.hash, item);
}

void StateTransfer::list_keys(std::string_view keys) {
  entries_.clear();
  items::KeyList::read(keys, [this](std::string_view key) {
    entries_.push_back({raw(loop_.binding().segment().hash(key)), {.key = key}, {}});
    return true;
  });
}

Result StateTransfer::finish(StatePage& page, size_t unfit, uint64_t number) const {
  if (unfit != 0 && page.states() == 0) return {.status = Status::kNeedsRoom, .number = unfit};
  const std::string_view bytes = page.finish({loop_.now(), cache_.highest_cas()});
  return {.status = Status::kOk, .value = bytes, .number = number};
}

}  // namespace cached
