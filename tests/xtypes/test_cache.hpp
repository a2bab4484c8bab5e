#pragma once

#include <optional>
#include <string>
#include <vector>

#include "xseg/segment.hpp"
#include "xtypes/xcache.hpp"

namespace xtypes {

// An Xcache in ordinary memory, with calls that take the right lock.
class TestCache {
 public:
  struct Copy {
    bool operator==(const Copy&) const = default;

    std::string value;
    uint32_t flags = 0;
    Seconds expiry = kNever;
    uint64_t cas = 0;
  };

  explicit TestCache(size_t mib, unsigned writers = 1, Hasher given = {xseg::hash_key, 7})
      : hasher(given),
        memory_((mib << 20) / sizeof(Line)),
        cache_(std::as_writable_bytes(std::span(memory_)), {hasher, writers, 0}) {}

  uint64_t set(std::string_view key, std::string_view value, Seconds expiry = kNever,
               uint32_t flags = 0) {
    const NewItem item{hasher(key), key, value.size(), flags, expiry};
    const std::lock_guard lock(cache_.lock_of(cache_.writer_of(item.hash)));
    Shard& shard = cache_.shard_of(item.hash);
    const Shard::Room room = cache_.make_room(item, now);
    if (room.verdict() == Shard::Room::Verdict::kOldInTheWay) {
      if (const Item old = shard.find(item.hash, key, now)) shard.erase(item.hash, old);
    }
    const Shard::Room rest = cache_.make_room(item, now);
    return shard.store(item, now, [&](ValueWriter& out) { out.write(value); });
  }

  // Calls `act(Shard&, hash, Item)` if the key is there.
  template <typename Act>
  bool with(std::string_view key, Act act) {
    const uint64_t hash = hasher(key);
    const std::lock_guard lock(cache_.lock_of(cache_.writer_of(hash)));
    const Item item = cache_.shard_of(hash).find(hash, key, now);
    if (item) act(cache_.shard_of(hash), hash, item);
    return static_cast<bool>(item);
  }
  std::optional<Copy> get(std::string_view key) {
    std::optional<Copy> copy;
    with(key, [&](Shard& shard, uint64_t, Item item) {
      copy = {"", item.flags(), item.expiry(), item.cas()};
      item.read_value([&](std::string_view piece) { copy->value += piece; });
      shard.mark_read(item, now);
    });
    return copy;
  }
  bool erase(std::string_view key) {
    return with(key, [](Shard& shard, uint64_t hash, Item item) { shard.erase(hash, item); });
  }
  bool touch(std::string_view key, Seconds expiry) {
    return with(key, [&](Shard& shard, uint64_t, Item item) { shard.set_expiry(item, expiry); });
  }

  void tidy() {
    for (unsigned writer = 0; writer < cache_.writers(); ++writer) {
      const std::lock_guard lock(cache_.lock_of(writer));
      while (cache_.tidy(writer, now)) {
      }
    }
  }
  CacheStats stats() {
    CacheStats total;
    for (unsigned writer = 0; writer < cache_.writers(); ++writer) {
      const std::lock_guard lock(cache_.lock_of(writer));
      total += cache_.stats(writer);
    }
    return total;
  }
  Xcache* operator->() { return &cache_; }

  const Hasher hasher;
  Seconds now = 1000;

 private:
  struct alignas(64) Line {
    std::array<std::byte, 64> bytes;
  };

  std::vector<Line> memory_;
  Xcache cache_;
};

}  // namespace xtypes
