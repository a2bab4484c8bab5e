#include "peers/cached/state_transfer.hpp"

#include <random>

#include "peers/common/items/topics.hpp"
#include "peers/common/ring/hash.hpp"

namespace cached {
namespace {

using items::ReplicationPayload;
using items::StatePage;
using xseg::Result;
using xseg::Status;
using xtypes::Item;

// Clients wait for a step, which these keep to a few milliseconds.
constexpr size_t kScansInStep = 32;
// As many cache misses as are worth having under way at once.
constexpr size_t kEntriesInGroup = 32;
// More than a store can have issued since it last told another of its highest.
constexpr uint64_t kLeap = uint64_t{1} << 32;

const Result kLacksRoom{.status = Status::kNeedsRoom,
                        .number = StatePage::bytes_for(xseg::limits::kKeyBytes, 0)};

bool add_to(StatePage& page, Item item) {
  const auto room = page.add({item.key(), false, item.value_size(), item.flags(), item.expiry(),
                              item.last_access(), item.cas(), item.marks(), item.reads()});
  if (!room) return false;
  char* end = room->data();
  item.read_value([&](std::string_view piece) { end += piece.copy(end, piece.size()); });
  return true;
}

Result room_for(Item item) {
  return {.status = Status::kNeedsRoom,
          .number = StatePage::bytes_for(item.key().size(), item.value_size())};
}

}  // namespace

std::optional<Result> StateTransfer::answer(const xseg::Request& request) {
  const auto payload = request.payload_as<ReplicationPayload>();
  switch (request.op()) {
    case xseg::Op::kExportKeys:
      return pack(request);
    case xseg::Op::kExportRange:
      return pack_range(payload, request.room());
    case xseg::Op::kInstall:
      return install(request.value(), payload.page_time);
    case xseg::Op::kDropRange:
      return drop_range(payload);
    case xseg::Op::kCountRange:
      return count_range(payload, request.room());
    case xseg::Op::kMarkRead:
      return note_reads(request.value());
    case xseg::Op::kAdvanceCas:
      return advance_cas();
    default:
      return std::nullopt;
  }
}

// The clock covers a cache that was never told the highest CAS of the ring. The random part
// separates two caches that advance from the same value.
Result StateTransfer::advance_cas() {
  const uint64_t leap = kLeap * (1 + std::random_device()() % 1024);
  cache_.raise_cas(std::max(cache_.highest_cas(), static_cast<uint64_t>(loop_.now_ns())) + leap);
  return {.status = Status::kOk};
}

Result StateTransfer::pack(const xseg::Request& request) {
  if (request.room().size() < kLacksRoom.number) return kLacksRoom;
  list_keys(keys_ = request.value());  // The page overlays them.
  StatePage page(request.room());
  std::optional<Result> refusal;
  for_each_entry([&](const Entry& entry, xtypes::Shard& shard) {
    const Item item = shard.find(entry.hash, entry.state.key, loop_.now());
    if (!item || item.value_size() > shared_.largest_value) {
      return page.add({.key = entry.state.key, .is_absent = true}).has_value();
    }
    if (add_to(page, item)) return true;
    if (page.states() == 0) refusal = room_for(item);
    return false;
  });
  return refusal ? *refusal : finish(page, page.states());
}

Result StateTransfer::pack_range(const ReplicationPayload& step, std::span<char> room) {
  if (room.size() < kLacksRoom.number) return kLacksRoom;
  StatePage page(room);
  std::optional<Result> refusal;
  const uint64_t cursor = walk(step.cursor, [&](Item item) {
    if (!step.range.contains(ring::hash_of(item.key())) ||
        item.value_size() > shared_.largest_value || add_to(page, item)) {
      return true;
    }
    if (page.states() == 0) refusal = room_for(item);
    return false;
  });
  return refusal ? *refusal : finish(page, cursor);
}

Result StateTransfer::install(std::string_view page, xseg::Seconds page_time) {
  const std::optional<StatePage::Heading> heading = StatePage::check(page);
  if (!heading) return {.status = Status::kMalformed};
  cache_.raise_cas(heading->highest_cas);
  const auto ours = [gap = int64_t{page_time} - heading->now](xseg::Seconds time) {
    return xseg::shifted(time, gap);
  };
  entries_.clear();
  StatePage::read(page, [&](items::State state, std::string_view value) {
    state.expiry = ours(state.expiry);
    state.last_access = std::min(ours(state.last_access), loop_.now());
    entries_.push_back({raw(loop_.binding().segment().hash(state.key)), state, value});
  });
  for_each_entry([this](const Entry& entry, xtypes::Shard&) {
    install(entry);
    return true;
  });
  return {.status = Status::kOk};
}

void StateTransfer::install(const Entry& entry) {
  using Verdict = xtypes::Shard::Room::Verdict;
  const items::State& state = entry.state;
  xtypes::Shard& shard = cache_.shard_of(entry.hash);
  const xtypes::NewItem item{entry.hash,   state.key,   state.value_size, state.flags,
                             state.expiry, state.marks, state.cas,        state.reads};
  const auto is_stored = [&] {
    if (state.is_absent || state.value_size > shared_.largest_value) return false;
    const xtypes::Shard::Room room = cache_.make_room(item, loop_.now());
    if (room.verdict() != Verdict::kFound) return false;
    shard.store(item, state.last_access, [&](xtypes::ValueWriter& to) { to.write(entry.value); });
    return true;
  };
  if (is_stored()) return;
  if (const Item old = shard.find(entry.hash, state.key, loop_.now())) shard.erase(entry.hash, old);
}

Result StateTransfer::drop_range(const ReplicationPayload& step) {
  items::KeyList doomed;
  const uint64_t cursor = walk(step.cursor, [&](Item item) {
    if (step.range.contains(ring::hash_of(item.key()))) doomed.add(item.key());
    return true;
  });
  list_keys(doomed.bytes());
  for_each_entry([this](const Entry& entry, xtypes::Shard& shard) {
    if (const Item item = shard.find(entry.hash, entry.state.key, loop_.now()))
      shard.erase(entry.hash, item);
    return true;
  });
  return {.status = Status::kOk, .number = cursor};
}

Result StateTransfer::count_range(const ReplicationPayload& step, std::span<char> room) {
  uint64_t seen = 0;
  uint64_t seen_bytes = 0;
  uint64_t within = 0;
  uint64_t within_bytes = 0;
  const uint64_t cursor = walk(step.cursor, [&](Item item) {
    ++seen;
    seen_bytes += item.size();
    if (step.range.contains(ring::hash_of(item.key()))) {
      ++within;
      within_bytes += item.size();
    }
    return true;
  });
  items::Stats figures;
  figures.set("seen", seen);
  figures.set("seen_bytes", seen_bytes);
  figures.set("within", within);
  figures.set("within_bytes", within_bytes);
  Result result = figures.answer_in(room);
  if (result.status == Status::kOk) result.number = cursor;
  return result;
}

Result StateTransfer::note_reads(std::string_view keys) {
  list_keys(keys);
  for_each_entry([this](const Entry& entry, xtypes::Shard& shard) {
    if (const Item item = shard.find(entry.hash, entry.state.key, loop_.now())) {
      xtypes::Shard::mark_read(item, loop_.now());
    }
    return true;
  });
  return {.status = Status::kOk};
}

void StateTransfer::list_keys(std::string_view keys) {
  entries_.clear();
  items::KeyList::read(keys, [this](std::string_view key) {
    entries_.push_back({raw(loop_.binding().segment().hash(key)), {.key = key}, {}});
    return true;
  });
}

// One lock covers a run of entries of one writer, whose buckets are fetched together.
template <typename Visit>
void StateTransfer::for_each_entry(Visit visit) {
  for (std::span<const Entry> rest = entries_; !rest.empty();) {
    const unsigned writer = cache_.writer_of(rest.front().hash);
    const std::lock_guard lock(cache_.lock_of(writer));
    size_t count = 0;
    for (; count < std::min(rest.size(), kEntriesInGroup); ++count) {
      if (cache_.writer_of(rest[count].hash) != writer) break;
      cache_.shard_of(rest[count].hash).prefetch_bucket(rest[count].hash);
    }
    for (const Entry& entry : rest.first(count))
      cache_.shard_of(entry.hash).prefetch_item(entry.hash);
    for (const Entry& entry : rest.first(count)) {
      if (!visit(entry, cache_.shard_of(entry.hash))) return;
    }
    rest = rest.subspan(count);
  }
}

uint64_t StateTransfer::walk(uint64_t cursor, const std::function<bool(Item)>& visit) {
  bool goes_on = true;
  const std::function<bool(Item)> visit_and_note = [&](Item item) { return goes_on = visit(item); };
  for (size_t scans = 0; scans < kScansInStep && goes_on; ++scans) {
    cursor = cache_.scan(cursor, loop_.now(), visit_and_note);
    goes_on &= cursor != 0;
  }
  return cursor;
}

Result StateTransfer::finish(StatePage& page, uint64_t number) const {
  return {.status = Status::kOk,
          .value = page.finish({loop_.now(), cache_.highest_cas()}),
          .number = number};
}

}  // namespace cached
