#pragma once

#include <cstring>
#include <mutex>
#include <optional>

#include "xtypes/xcache.hpp"

namespace cached {

// Maps the name of each cached object to its number, by which the bucket records refer to it. The
// entries are the items of an Xcache, so they survive a kill as items do. Any thread may call.
class ObjectIndex {
 public:
  // The Xcache never evicts, since only an object's own thread knows whether the object may go.
  ObjectIndex(std::span<std::byte> memory, xtypes::Hasher hasher)
      : hasher_(hasher),
        cache_(memory, {.hasher = hasher, .writers = 1, .first_cas = 0, .evicts = false}) {}

  uint64_t hash(std::string_view name) const { return hasher_(name); }

  std::optional<uint32_t> find(std::string_view name) {
    const uint64_t key = hash(name);
    const std::lock_guard lock(mutex_);
    const xtypes::Item item = cache_.shard_of(key).find(key, name, kAnyTime);
    return item ? std::optional(number_of(item)) : std::nullopt;
  }

  // Returns false if the object index is full.
  [[nodiscard]] bool add(std::string_view name, uint32_t number) {
    const xtypes::NewItem item{hash(name), name, sizeof number, 0, xtypes::kNever};
    const std::lock_guard lock(mutex_);
    const xtypes::Shard::Reservation reservation = cache_.reserve(item, kAnyTime);
    if (reservation.status() != xtypes::Shard::Reservation::Status::kFound) return false;
    cache_.shard_of(item.hash).store(item, kAnyTime, [&](xtypes::ValueWriter& writer) {
      writer.write({reinterpret_cast<const char*>(&number), sizeof number});
    });
    return true;
  }

  // The name must be in the object index.
  void remove(std::string_view name) {
    const uint64_t key = hash(name);
    const std::lock_guard lock(mutex_);
    cache_.shard_of(key).erase(key, cache_.shard_of(key).find(key, name, kAnyTime));
  }

  void for_each(const std::function<void(std::string_view name, uint32_t number)>& visit) {
    const std::lock_guard lock(mutex_);
    uint64_t cursor = 0;
    do {
      cursor = cache_.scan(cursor, kAnyTime, [&](xtypes::Item item) {
        visit(item.key(), number_of(item));
        return true;
      });
    } while (cursor != 0);
  }

 private:
  static constexpr xtypes::Seconds kAnyTime = 1;  // No entry expires.

  static uint32_t number_of(xtypes::Item item) {
    uint32_t number = 0;
    std::memcpy(&number, item.first_piece().data(), sizeof number);
    return number;
  }

  xtypes::Hasher hasher_;
  std::mutex mutex_;  // Makes its callers the one writer of the Xcache.
  xtypes::Xcache cache_;
};

}  // namespace cached
