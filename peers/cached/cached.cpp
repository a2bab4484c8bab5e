#include "peers/cached/cached.hpp"

#include "peers/cached/control.hpp"

namespace cached {
namespace {

using items::Change;
using items::Effect;
using items::OldValue;
using xseg::Op;
using xseg::Request;
using xseg::Status;
using xtypes::Item;

// As many cache misses as are worth having under way at once.
constexpr size_t kGroupSize = 32;

items::ItemState state_of(Item item, const Store& store) {
  items::ItemState state;
  if (item) {
    state.flags = item.flags();
    state.expiry = item.expiry();
    state.cas = store.shown(item.cas());
    state.marks = item.marks();
    state.value_size = item.value_size();
    state.value_start = {item.first_piece().data(), item.first_piece().size()};
  }
  return state;
}

std::string_view copy_value(Item item, std::span<char> room) {
  char* end = room.data();
  item.read_value(
      [&](std::string_view piece) { end = std::copy(piece.begin(), piece.end(), end); });
  return {room.data(), end};
}

// `read_old(visit)` gives the old value's pieces.
template <typename ReadOld>
uint64_t store(xtypes::Shard& shard, const xtypes::NewItem& fresh, xseg::Seconds now,
               OldValue place, std::string_view bytes, ReadOld read_old) {
  return shard.store(fresh, now, [&](xtypes::ValueWriter& writer) {
    const auto write = [&](std::string_view piece) { writer.write(piece); };
    if (place == OldValue::kFirst) read_old(write);
    write(bytes);
    if (place == OldValue::kLast) read_old(write);
  });
}

}  // namespace

void Cached::on_requests(std::span<Request> requests) {
  cache_.flush_if_due(loop().now());
  while (!requests.empty()) {
    size_t count = 0;
    while (count < std::min(requests.size(), kGroupSize) && has_key(requests[count].op())) ++count;
    if (count != 0) {
      serve_keys(requests.first(count));
    } else {
      serve_keyless(std::move(requests[count++]));
    }
    requests = requests.subspan(count);
  }
}

bool Cached::on_turn() {
  if (!tidying_) return false;
  const std::lock_guard lock(cache_.lock_of(writer_));
  tidying_ = cache_.tidy(writer_, loop().now());
  return tidying_;
}

void Cached::on_tick() {
  cache_.flush_if_due(loop().now());
  tidying_ = true;
  publish_counters();
}

void Cached::publish_counters() {
  const std::lock_guard lock(cache_.lock_of(writer_));
  const xtypes::CacheStats stats = cache_.stats(writer_);
  for (size_t i = 0; i < xtypes::kCacheStatFields.size(); ++i) {
    loop().counters().set(i, stats.*xtypes::kCacheStatFields[i].member);
  }
}

void Cached::serve_keys(std::span<Request> requests) {
  const std::lock_guard lock(cache_.lock_of(writer_));
  for (const Request& request : requests) {
    cache_.shard_of(raw(request.hash())).prefetch_bucket(raw(request.hash()));
  }
  for (const Request& request : requests) {
    cache_.shard_of(raw(request.hash())).prefetch_item(raw(request.hash()));
  }
  for (Request& request : requests) execute(request);
}

void Cached::execute(Request& request) {
  const xseg::Command command = request.command();
  const uint64_t hash = raw(request.hash());
  const xseg::Seconds now = loop().now();
  xtypes::Shard& shard = cache_.shard_of(hash);
  const Item item = shard.find(hash, command.key, now);
  if (item && item.value_size() > store_.largest_value) [[unlikely]] {
    // It is from a run with a larger -I, and no request has room for it now.
    shard.erase(hash, item);
    return execute(request);
  }
  const items::ItemState state = state_of(item, store_);
  const Effect effect = items::effect_of(command, item ? &state : nullptr, store_.largest_value);

  xseg::Result result{.status = effect.status,
                      .flags = state.flags,
                      .cas = state.cas,
                      .number = returns_value(command.op) ? state.value_size : effect.number,
                      .expiry = state.expiry,
                      .last_access = item ? item.last_access() : now,
                      .marks = static_cast<uint8_t>(state.marks | effect.outcome)};
  if (item && returns_value(command.op) && !command.has(xseg::kNoValue)) {
    if (state.value_size > request.room().size()) {
      return respond(std::move(request),
                     {.status = Status::kNeedsRoom, .number = state.value_size});
    }
    result.value = copy_value(item, request.room());
  }
  if (effect.change != Change::kNone) {
    request.forbid_repeat();
    std::atomic_signal_fence(std::memory_order_seq_cst);  // No kill finds the change without it.
  }
  if (effect.change == Change::kErase) shard.erase(hash, item);
  if (effect.change == Change::kAmend || effect.change == Change::kInvalidate) {
    shard.amend(item,
                {.expiry = effect.expiry,
                 .marks = effect.marks,
                 .renews_cas = effect.change == Change::kInvalidate,
                 .is_read = effect.counts_as_read},
                now);
    result.cas = store_.shown(item.cas());
  } else if (effect.counts_as_read) {
    xtypes::Shard::mark_read(item, now);
  }
  if (effect.change == Change::kStore) {
    const xtypes::NewItem fresh{hash,         command.key,   effect.value_size,
                                effect.flags, effect.expiry, effect.marks};
    result.flags = effect.flags;
    if (!shard.has_room(fresh)) return execute_with_room(request, fresh, effect, result);
    result.cas = store_.shown(store(shard, fresh, now, effect.old_value, effect.new_bytes(command),
                                    [&](auto visit) { item.read_value(visit); }));
  }
  respond(std::move(request), result);
}

void Cached::execute_with_room(Request& request, const xtypes::NewItem& fresh, const Effect& effect,
                               xseg::Result& result) {
  using Verdict = xtypes::Shard::Room::Verdict;
  const xseg::Seconds now = loop().now();
  const xtypes::Shard::Room room = cache_.make_room(fresh, now);
  // Making room may move or evict the old item, so the command is judged again.
  if (room.verdict() == Verdict::kFound) return execute(request);

  // A set that fails must not leave the older value to be read. Any other refusal keeps it.
  xtypes::Shard& shard = cache_.shard_of(fresh.hash);
  const Item old = shard.find(fresh.hash, fresh.key, now);
  if (!old && room.verdict() == Verdict::kOldInTheWay) return execute(request);  // It had expired.
  if (!store_.evicts && request.op() != Op::kSet)
    return respond(std::move(request), Status::kNoMemory);
  std::string old_value;
  if (old && effect.old_value != OldValue::kDropped) {
    old.read_value([&](std::string_view piece) { old_value += piece; });
  }
  // A kill from here until the store leaves the key absent, as an eviction or a refusal would.
  if (old) shard.erase(fresh.hash, old);
  const xtypes::Shard::Room freed = cache_.make_room(fresh, now);
  if (freed.verdict() != Verdict::kFound) return respond(std::move(request), Status::kNoMemory);
  result.cas =
      store_.shown(store(shard, fresh, now, effect.old_value, effect.new_bytes(request.command()),
                         [&](auto visit) { visit(old_value); }));
  respond(std::move(request), result);
}

void Cached::serve_keyless(Request request) {
  if (request.op() == Op::kFlush) {
    cache_.flush_at(request.command().expiry, loop().now());
    respond(std::move(request), Status::kOk);
  } else if (request.op() == Op::kPing) {
    respond(std::move(request), Status::kOk);
  } else if (const std::optional<xseg::Result> result =
                 answer_control(store_, request, loop().now())) {
    tidying_ = true;  // The limit may have been lowered.
    respond(std::move(request), *result);
  } else {
    forward(std::move(request));
  }
}

}  // namespace cached
