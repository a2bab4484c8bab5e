#include "peers/cached/objects/catalog.hpp"

#include <cstring>

namespace cached {
namespace {

constexpr xtypes::Seconds kAnyTime = 1;  // No name expires.

uint32_t number_of(xtypes::Item item) {
  uint32_t number = 0;
  std::memcpy(&number, item.first_piece().data(), sizeof number);
  return number;
}

}  // namespace

// Only an object's own thread knows whether it may go, so the cache evicts none by itself.
Catalog::Catalog(std::span<std::byte> memory, xtypes::Hasher hasher)
    : hasher_(hasher),
      cache_(memory, {.hasher = hasher, .writers = 1, .first_cas = 0, .evicts = false}) {}

std::optional<uint32_t> Catalog::find(std::string_view name) {
  const uint64_t key = hash(name);
  const std::lock_guard lock(cache_.lock_of(0));
  const xtypes::Item item = cache_.shard_of(key).find(key, name, kAnyTime);
  return item ? std::optional(number_of(item)) : std::nullopt;
}

bool Catalog::add(std::string_view name, uint32_t number) {
  const xtypes::NewItem item{hash(name), name, sizeof number, 0, xtypes::kNever};
  const std::lock_guard lock(cache_.lock_of(0));
  const xtypes::Shard::Room room = cache_.make_room(item, kAnyTime);
  if (room.verdict() != xtypes::Shard::Room::Verdict::kFound) return false;
  cache_.shard_of(item.hash).store(item, kAnyTime, [&](xtypes::ValueWriter& writer) {
    writer.write({reinterpret_cast<const char*>(&number), sizeof number});
  });
  return true;
}

void Catalog::remove(std::string_view name) {
  const uint64_t key = hash(name);
  const std::lock_guard lock(cache_.lock_of(0));
  xtypes::Shard& shard = cache_.shard_of(key);
  shard.erase(key, shard.find(key, name, kAnyTime));
}

void Catalog::for_each(const std::function<void(std::string_view, uint32_t)>& visit) {
  uint64_t cursor = 0;
  do {
    cursor = cache_.scan(cursor, kAnyTime, [&](xtypes::Item item) {
      visit(item.key(), number_of(item));
      return true;
    });
  } while (cursor != 0);
}

}  // namespace cached
