#include "peers/cached/cached.hpp"

#include <fmt/format.h>

#include "peers/common/items/settings.hpp"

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

items::ItemState state_of(Item item) {
  items::ItemState state;
  if (item) {
    state.flags = item.flags();
    state.expiry = item.expiry();
    state.cas = item.cas();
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

void write_value(xtypes::ValueWriter& writer, OldValue place, Item old, std::string_view bytes) {
  const auto write = [&](std::string_view piece) { writer.write(piece); };
  if (place == OldValue::kFirst) old.read_value(write);
  write(bytes);
  if (place == OldValue::kLast) old.read_value(write);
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
  const items::ItemState state = state_of(item);
  const Effect effect = items::effect_of(command, item ? &state : nullptr, {now, largest_value_});

  xseg::Result result{
      .status = effect.status, .flags = state.flags, .cas = state.cas, .number = effect.number};
  if (effect.status == Status::kOk && returns_value(command.op)) {
    if (state.value_size > request.room().size()) {
      return respond(std::move(request),
                     {.status = Status::kNeedsRoom, .number = state.value_size});
    }
    result.value = copy_value(item, request.room());
  }
  if (effect.counts_as_read) shard.mark_read(item, now);
  if (effect.change == Change::kErase) shard.erase(hash, item);
  if (effect.change == Change::kSetExpiry) shard.set_expiry(item, effect.expiry);
  if (effect.change == Change::kStore) {
    const xtypes::NewItem fresh{hash, command.key, effect.value_size, effect.flags, effect.expiry};
    if (!shard.has_room(fresh)) {
      // Making room may move or evict the old item, so the command is judged again.
      const xtypes::Shard::Room room = cache_.make_room(fresh, command.op == Op::kSet, now);
      return execute(request);
    }
    result.flags = effect.flags;
    result.cas = shard.store(fresh, now, [&](xtypes::ValueWriter& writer) {
      write_value(writer, effect.old_value, item, effect.new_bytes(command));
    });
  }
  respond(std::move(request), result);
}

void Cached::serve_keyless(Request request) {
  const xseg::Command command = request.command();
  if (command.op == Op::kFlush) {
    cache_.flush_at(command.expiry, loop().now());
    respond(std::move(request), Status::kOk);
  } else if (command.value == items::kStatsTopic) {
    respond(std::move(request), {.status = Status::kOk, .value = stats_text()});
  } else {
    forward(std::move(request));
  }
}

std::string Cached::stats_text() const {
  xtypes::CacheStats total;
  for (unsigned writer = 0; writer < cache_.writers(); ++writer) {
    const std::lock_guard lock(cache_.lock_of(writer));
    total += cache_.stats(writer);
  }
  std::string text = fmt::format("memory_bytes {}\n", cache_.memory_bytes());
  for (const xtypes::CacheStatField& field : xtypes::kCacheStatFields) {
    text += fmt::format("{} {}\n", field.name, total.*field.member);
  }
  return text;
}

}  // namespace cached
