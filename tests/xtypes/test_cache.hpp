#pragma once

#include <optional>
#include <string>
#include <vector>

#include "tests/xtypes/pages.hpp"
#include "xseg/segment.hpp"
#include "xtypes/xcache.hpp"
#include "xtypes/xcache/reader.hpp"

namespace xtypes {

constexpr size_t kMib = size_t{1} << 20;

// An Xcache with calls that take the right lock.
class TestCache {
 public:
  struct Copy {
    bool operator==(const Copy&) const = default;

    std::string value;
    uint32_t flags = 0;
    Seconds expiry = kNever;
    uint64_t cas = 0;
  };

  static constexpr Hasher kHasher{xseg::hash_key, 7};

  // In memory of its own.
  explicit TestCache(size_t mib, unsigned writers = 1, Hasher given = kHasher)
      : hasher(given), own_(mib << 20), cache_(*own_, {hasher, writers, 0}) {}
  TestCache(std::span<std::byte> memory, const Xcache::Options& options)
      : hasher(options.hasher), cache_(memory, options) {}

  // Returns the CAS, or zero if a cache that may not evict refuses the item.
  uint64_t set(std::string_view key, std::string_view value, Seconds expiry = kNever,
               uint32_t flags = 0, Xcache::IfFull if_full = Xcache::IfFull::kKeepOld) {
    const NewItem item{hasher(key), key, value.size(), flags, expiry};
    const std::lock_guard lock(cache_.shard_of(item.hash).mutex());
    Shard& shard = cache_.shard_of(item.hash);
    const Shard::Reservation room = cache_.reserve(item, now, if_full);
    if (room.status() != Shard::Reservation::Status::kFound) return 0;
    return shard.store(item, now, [&](ValueWriter& out) { out.write(value); });
  }

  // Calls `act(Shard&, hash, Item)` if the key is there.
  template <typename Act>
  bool with(std::string_view key, Act act) {
    const uint64_t hash = hasher(key);
    const std::lock_guard lock(cache_.shard_of(hash).mutex());
    const Item item = cache_.shard_of(hash).find(hash, key, now);
    if (item) act(cache_.shard_of(hash), hash, item);
    return static_cast<bool>(item);
  }
  std::optional<Copy> get(std::string_view key) {
    std::optional<Copy> copy;
    with(key, [&](Shard&, uint64_t, Item item) {
      copy = {"", item.flags(), item.expiry(), item.cas()};
      item.read_value([&](std::string_view piece) { copy->value += piece; });
      Shard::mark_read(item, now);
    });
    return copy;
  }
  bool erase(std::string_view key) {
    return with(key, [](Shard& shard, uint64_t hash, Item item) { shard.erase(hash, item); });
  }
  bool amend(std::string_view key, const HeaderUpdate& update) {
    bool is_done = false;
    const auto attempt = [&](Shard& shard, uint64_t hash, Item item) {
      is_done = shard.can_amend(item, update);
      is_done ? shard.amend(item, update, now) : void(cache_.lengthen_header(hash, key, now));
    };
    while (!is_done && with(key, attempt)) continue;
    return is_done;
  }
  bool touch(std::string_view key, Seconds expiry) {
    uint8_t marks = 0;
    with(key, [&](Shard&, uint64_t, Item item) { marks = item.marks(); });
    return amend(key, {expiry, marks});
  }

  void maintain() {
    for (unsigned writer = 0; writer < cache_.writers(); ++writer) {
      while (cache_.maintain(writer, now)) {
      }
    }
  }
  CacheStats stats() const { return cache_.stats(); }
  // Divides the keys among the writers, for a test that gives each key to one thread.
  unsigned writer_of(std::string_view key) const {
    return static_cast<unsigned>(hasher(key) % cache_.writers());
  }
  Xcache& operator*() { return cache_; }
  Xcache* operator->() { return &cache_; }

  const Hasher hasher;
  Seconds now = 1000;

 private:
  std::optional<Pages> own_;
  Xcache cache_;
};

// A Reader of the memory of a TestCache.
class TestReader {
 public:
  struct Answer {
    bool is_certain;
    std::optional<TestCache::Copy> item;
  };

  explicit TestReader(std::span<const std::byte> memory)
      : TestReader(memory.data(), Geometry::of(memory.size())) {}
  TestReader(const std::byte* memory, Geometry geometry)
      : reader_(memory, geometry, TestCache::kHasher.seed), room_(geometry.bytes()) {}

  Answer get(std::string_view key, Seconds now) {
    Reader::Found found{};
    const Reader::Outcome outcome =
        reader_.read(TestCache::kHasher(key), key, now, found,
                     [this](size_t size) { return size <= room_.size() ? room_.data() : nullptr; });
    if (outcome != Reader::Outcome::kHit) return {outcome == Reader::Outcome::kMiss, std::nullopt};
    return {true, TestCache::Copy{{room_.data(), std::min(found.value_size, room_.size())},
                                  found.flags,
                                  found.expiry,
                                  found.cas}};
  }

 private:
  Reader reader_;
  std::vector<char> room_;
};

}  // namespace xtypes
