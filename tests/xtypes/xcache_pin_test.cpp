// A Reader that uses a value in place, beside a writer.

#include <set>

#include <gtest/gtest.h>
#include <rapidcheck/gtest.h>

#include "tests/draws.hpp"
#include "tests/xtypes/audit.hpp"
#include "tests/xtypes/test_cache.hpp"

namespace xtypes {
namespace {

struct PinnedCache {
  void open() {
    cache.emplace(memory, Xcache::Options{.hasher = TestCache::kHasher,
                                          .writers = 1,
                                          .first_cas = ++openings << 32,
                                          .is_pinned = [this](SlabId id) { return pin.has(id); }});
  }
  bool find(std::string_view key) {
    return reader.read(TestCache::kHasher(key), key, 1000, found,
                       [](size_t) -> char* { return nullptr; }) == Reader::Outcome::kHit;
  }
  bool try_to_pin(unsigned readers = 1) { return reader.pin(found, pin, readers, pieces); }
  std::string pinned_value() const {
    std::string value;
    for (const std::string_view piece : pieces) value += piece;
    return value;
  }
  void fill(size_t count) {
    for (size_t i = 0; i < count; ++i) cache->set(std::to_string(i), std::string(3000, 'f'));
  }

  Pages memory{size_t{2} << 20};
  Pin pin{};
  uint64_t openings = 0;
  std::optional<TestCache> cache;
  Reader reader{memory.data(), Geometry::of(memory.size()), TestCache::kHasher.seed};
  Reader::Found found{};
  std::vector<std::string_view> pieces;
};

RC_GTEST_PROP(XcachePin, KeepsAValueIntactWhateverTheWriterDoes, (uint64_t seed)) {
  Draws draws(seed);
  PinnedCache pinned;
  pinned.open();
  pinned.fill(draws.below(1000));
  const std::string value = draws.bytes(draws.between(1000, 200'000));
  pinned.cache->set("key", value);
  RC_ASSERT(pinned.find("key") && pinned.try_to_pin());
  for (int step = 0; step < 1500; ++step) {
    const std::string key = draws.one_in(500) ? "key" : std::to_string(draws.below(900));
    if (draws.one_in(300)) {
      if (draws.one_in(3)) CacheHeader::of(pinned.memory).discard();
      pinned.open();
    } else if (draws.one_in(1000)) {
      (*pinned.cache)->flush_at(kNever, 1000);
    } else if (draws.one_in(2)) {
      pinned.cache->get(draws.one_in(10) ? "key" : key);
    } else {
      pinned.cache->set(key, std::string(draws.any_scale(30'000), 'n'));
    }
  }
  RC_ASSERT(pinned.pinned_value() == value);
  pinned.pin.release();
  pinned.fill(1000);
  audit(pinned.memory, **pinned.cache, TestCache::kHasher);
}

TEST(XcachePin, FailsIfASlabWasFreedSinceTheRead) {
  PinnedCache pinned;
  pinned.open();
  pinned.cache->set("key", std::string(100'000, 'v'));
  ASSERT_TRUE(pinned.find("key"));
  pinned.cache->erase("key");
  EXPECT_FALSE(pinned.try_to_pin());
  EXPECT_EQ(pinned.pin.size, 0);
}

TEST(XcachePin, IsRefusedForMoreThanAReadersShare) {
  PinnedCache pinned;
  pinned.open();
  pinned.cache->set("key", std::string(200'000, 'v'));
  ASSERT_TRUE(pinned.find("key"));
  EXPECT_FALSE(pinned.try_to_pin(2));
  EXPECT_TRUE(pinned.try_to_pin(1));
}

// Each compaction takes the spare slab, and the slab that it frees is pinned.
TEST(XcachePin, NeverMakesTheWriterWaitForASpare) {
  bool is_pinning = false;
  std::set<SlabId> slabs;
  const Pages memory(2 << 20);
  TestCache cache(
      memory,
      {.hasher = TestCache::kHasher, .writers = 1, .first_cas = 0, .is_pinned = [&](SlabId id) {
         if (is_pinning && slabs.size() < 10) slabs.insert(id);
         return is_pinning && slabs.contains(id);
       }});
  Draws draws(1);
  for (int i = 0; i < 10'000; ++i) {
    is_pinning = i > 5000 && i < 9000;
    cache.set(std::to_string(draws.below(1000)), std::string(1400, 'v'));
    ASSERT_TRUE(i > 5000 || cache.stats().evicted == 0);
  }
  EXPECT_EQ(slabs.size(), 10);
  EXPECT_GT(cache.stats().evicted, 0);
  audit(memory, *cache, TestCache::kHasher);
}

TEST(XcacheReclaimAhead, LeavesNoEvictionToTheStoresOfABatch) {
  TestCache cache(16, 2);
  for (size_t batch = 0; batch < 1000; ++batch) {
    const CacheStats before = cache.stats();
    for (size_t i = 0; i < 8; ++i) cache.set(std::to_string(8 * batch + i), std::string(4000, 'v'));
    ASSERT_EQ(cache.stats().evicted, before.evicted) << batch;
    cache->reclaim_ahead(cache.now);
  }
  EXPECT_GT(cache.stats().evicted, 3000);
}

}  // namespace
}  // namespace xtypes
