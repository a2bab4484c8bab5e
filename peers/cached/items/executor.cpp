#include "peers/cached/items/executor.hpp"

#include "peers/cached/items/flash/flash_tier.hpp"

namespace cached {
namespace {

using items::Change;
using items::Effect;
using items::OldValue;
using xseg::Op;
using xseg::Request;
using xseg::Status;
using xtypes::Item;
using xtypes::Xcache;

items::ItemState state_of(Item item, const SharedItems& shared) {
  items::ItemState state;
  if (item) {
    state.flags = item.flags();
    state.expiry = item.expiry();
    state.cas = shared.visible_cas(item.cas());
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

// Stores a new version of an item, and returns its CAS. `place` says where the old value goes
// relative to `bytes`, and `read_old(visit)` passes the old value's pieces to `visit`.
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

void Executor::execute(Request& request) {
  const std::lock_guard lock(cache_.shard_of(raw(request.hash())).mutex());
  execute_locked(request);
}

void Executor::execute_locked(Request& request) {
  request.is_plain_get() ? execute_plain_get(request) : execute_any(request);
}

// The command is a constant here, so the compiler drops all code that a plain get does not need.
[[gnu::flatten]] void Executor::execute_plain_get(Request& request) {
  apply({.op = Op::kGet, .key = request.key()}, request);
}

[[gnu::noinline, gnu::flatten]] void Executor::execute_any(Request& request) {
  apply(request.command(), request);
}

[[gnu::always_inline]] inline void Executor::apply(const xseg::Command& command, Request& request) {
  const uint64_t hash = raw(request.hash());
  const xseg::Seconds now = loop_.now();
  xtypes::Shard& shard = cache_.shard_of(hash);
  const Item item = shard.find(hash, command.key, now);
  if (item && item.value_size() > shared_.largest_value) [[unlikely]] {
    // The item was stored by a run with a larger -I, and no request has room for it now.
    shard.erase(hash, item);
    return execute_any(request);
  }
  if (!item && shared_.flash != nullptr && needs_item_on_flash(request)) return;
  const items::ItemState state = state_of(item, shared_);
  const Effect effect = items::effect_of(command, item ? &state : nullptr, shared_.largest_value);

  xseg::Result result =
      items::result_of(command, state, effect, item ? item.last_access(now) : now);
  if (item && returns_value(command.op) && !command.has(xseg::kNoValue)) {
    if (state.value_size > request.room().size()) {
      return loop_.endpoint().respond(std::move(request),
                                      {.status = Status::kNeedsRoom, .number = state.value_size});
    }
    result.value = copy_value(item, request.room());
  }
  if (effect.change != Change::kNone) request.forbid_repeat();
  if (effect.change == Change::kErase) shard.erase(hash, item);
  if (effect.change == Change::kAmend || effect.change == Change::kInvalidate) {
    const xtypes::HeaderUpdate update{.expiry = effect.expiry,
                                      .marks = effect.marks,
                                      .renews_cas = effect.change == Change::kInvalidate,
                                      .is_read = effect.counts_as_read,
                                      .cas = effect.cas};
    if (!shard.can_amend(item, update)) return lengthen_header_and_execute(request);
    shard.amend(item, update, now);
    result.cas = shared_.visible_cas(item.cas());
  } else if (effect.counts_as_read) {
    xtypes::Shard::mark_read(item, shared_.near_cache_ttl == 0 ? now : item.last_access(now));
  }
  if (effect.change == Change::kStore) {
    const xtypes::NewItem fresh{hash,          command.key,  effect.value_size, effect.flags,
                                effect.expiry, effect.marks, effect.cas};
    result.flags = effect.flags;
    if (!shard.has_room(fresh)) {
      const bool may_not_fit_both =
          item && Xcache::memory_for(state.value_size + effect.value_size, 1) > cache_.limit();
      if (may_not_fit_both && shared_.evicts && cache_.writers() == 1)
        return replace_huge_item(request, fresh, effect, result);
      return evict_and_execute(request, fresh);
    }
    result.cas =
        shared_.visible_cas(store(shard, fresh, now, effect.old_value, effect.new_bytes(command),
                                  [&](auto visit) { item.read_value(visit); }));
  }
  loop_.endpoint().respond(std::move(request), result);
}

// A set replaces an item on flash without reading it, unless it is too large and has to erase it.
[[gnu::noinline]] bool Executor::needs_item_on_flash(const Request& request) {
  if (request.op() == Op::kSet && request.value().size() <= shared_.largest_value) return false;
  on_flash_ = shared_.flash->find(raw(request.hash()), request.key());
  return on_flash_.has_value();
}

[[gnu::noinline]] void Executor::evict_and_execute(Request& request, const xtypes::NewItem& fresh) {
  using IfFull = Xcache::IfFull;
  room_.reset();  // It was too small, because another thread has made the item larger meanwhile.
  // A set that fails must not leave the older value to be read. Any other refusal keeps it.
  room_.emplace(cache_.reserve(fresh, loop_.now(),
                               request.op() == Op::kSet ? IfFull::kEraseOld : IfFull::kKeepOld));
  if (room_->status() == xtypes::Shard::Reservation::Status::kFound) {
    execute_locked(request);  // The old item may have changed, moved or gone.
  } else {
    loop_.endpoint().respond(std::move(request), {.status = Status::kNoMemory});
  }
  room_.reset();
}

[[gnu::noinline]] void Executor::lengthen_header_and_execute(Request& request) {
  room_.reset();
  if (cache_.lengthen_header(raw(request.hash()), request.key(), loop_.now()))
    return execute_locked(request);
  loop_.endpoint().respond(std::move(request), {.status = Status::kNoMemory});
}

// Replaces an item when the memory cannot hold both versions, so that freeing space evicts the old
// one. The command cannot start again then, so the old value is copied aside first. With one
// writer, nothing else can change the item meanwhile. With more, -m is always enough for both
// versions.
[[gnu::noinline]] void Executor::replace_huge_item(Request& request, const xtypes::NewItem& fresh,
                                                   const Effect& effect, xseg::Result result) {
  const xseg::Seconds now = loop_.now();
  xtypes::Shard& shard = cache_.shard_of(fresh.hash);
  std::string old_value;
  if (effect.old_value != OldValue::kDropped) {
    shard.find(fresh.hash, fresh.key, now).read_value([&](std::string_view piece) {
      old_value += piece;
    });
  }
  const xtypes::Shard::Reservation room = cache_.reserve(fresh, now);
  result.cas = shared_.visible_cas(store(shard, fresh, now, effect.old_value,
                                         effect.new_bytes(request.command()),
                                         [&](auto visit) { visit(old_value); }));
  loop_.endpoint().respond(std::move(request), result);
}

bool Executor::execute_if_read_hit(Request& request) {
  const uint64_t hash = raw(request.hash());
  xtypes::Shard& shard = cache_.shard_of(hash);
  const std::lock_guard lock(shard.mutex());
  const Item item = shard.find(hash, request.key(), loop_.now());
  if (!item) return false;
  const items::ItemState state = state_of(item, shared_);
  const xseg::Command command = request.command();
  // A near cache's copy may be stale, so only the server can decide the outcome of a write.
  const xseg::Seconds now = loop_.now();
  const bool may_answer =
      shared_.near_cache_ttl == 0 || (!request.writes() && !command.has(xseg::kStrong) &&
                                      now < item.last_access(now) + shared_.near_cache_ttl);
  if (may_answer && command.is_supported() && state.value_size <= shared_.largest_value &&
      items::effect_of(command, &state, shared_.largest_value).change == Change::kNone) {
    execute_locked(request);
    return true;
  }
  shard.erase(hash, item);
  return false;
}

}  // namespace cached
