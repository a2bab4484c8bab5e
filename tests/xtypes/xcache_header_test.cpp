// The two forms of an item's header.

#include <gtest/gtest.h>

#include "tests/xtypes/audit.hpp"
#include "tests/xtypes/test_cache.hpp"

namespace xtypes {
namespace {

size_t header_bytes_of(TestCache& cache, std::string_view key) {
  size_t bytes = 0;
  cache.with(key, [&](Shard&, uint64_t, Item item) {
    bytes = item.size() - key.size() - item.value_size();
  });
  return bytes;
}

Seconds last_access_of(TestCache& cache, std::string_view key) {
  Seconds time = 0;
  cache.with(key, [&](Shard&, uint64_t, Item item) { time = item.last_access(cache.now); });
  return time;
}

TEST(XcacheHeader, IsShortForASmallItemAndShorterWithNoExpiry) {
  TestCache cache(64);
  cache.set("plain", "v");
  cache.set("expires", "v", cache.now + 5);
  cache.set("large", std::string(1100, 'v'));
  EXPECT_EQ(header_bytes_of(cache, "plain"), 12);
  EXPECT_EQ(header_bytes_of(cache, "expires"), 16);
  EXPECT_EQ(header_bytes_of(cache, "large"), 20);
}

TEST(XcacheHeader, IsLengthenedForATouchWithNothingElseChanged) {
  TestCache cache(8);
  const uint64_t cas = cache.set("key", "value", kNever, 9);
  const Seconds stored_at = cache.now;
  cache.now += 100;
  ASSERT_TRUE(cache.touch("key", cache.now + 5));
  EXPECT_EQ(last_access_of(cache, "key"), stored_at);
  EXPECT_EQ(cache.get("key"), (TestCache::Copy{"value", 9, cache.now + 5, cas}));
  EXPECT_EQ(cache.stats().stored, 1);
  EXPECT_EQ(header_bytes_of(cache, "key"), 16 + sizeof(uint32_t));
}

TEST(XcacheHeader, KeepsTheLastAccessForTwoYearsAtAnyDate) {
  constexpr Seconds kTwoYears = 2 * 365 * 86'400;
  TestCache cache(1);
  for (const Seconds stored_at : {1'800'000'000U, (1U << 31) - 1, UINT32_MAX - kTwoYears}) {
    cache.now = stored_at;
    cache.set("key", "v");
    for (const Seconds now : {stored_at - 1, stored_at, stored_at + kTwoYears}) {
      cache.now = now;
      EXPECT_EQ(last_access_of(cache, "key"), stored_at);
    }
  }
}

TEST(XcacheHeader, IsLongOnceTheCasHasLeftTheRangeOfShortOnes) {
  const Pages memory(16 << 20);
  TestCache cache(memory, {TestCache::kHasher, 1, uint64_t{1} << 60});
  const uint64_t early = cache.set("early", "v");
  const uint64_t range = uint64_t{cache->shard_count()} << 38;
  cache->raise_cas((uint64_t{1} << 60) + range - uint64_t{5} * cache->shard_count());
  std::vector<size_t> sizes;
  for (int i = 0; i < 8; ++i) {
    const uint64_t cas = cache.set("key", "v");
    EXPECT_EQ(cache.get("key")->cas, cas);
    sizes.push_back(header_bytes_of(cache, "key"));
  }
  EXPECT_EQ(sizes, (std::vector<size_t>{12, 12, 12, 12, 20, 20, 20, 20}));
  EXPECT_EQ(cache.get("early")->cas, early);
  cache.amend("early", {.expiry = kNever, .marks = kStale, .renews_cas = true});
  EXPECT_GT(cache.get("early")->cas, early + range / 2);
}

// A cache that may not evict writes no short headers.
TEST(XcacheHeader, AMemoryOfTheOldestVersionKeepsItsItemsAndTakesShortOnes) {
  const Pages memory(4 << 20);
  std::vector<ItemSnapshot> before;
  {
    TestCache old(memory, {TestCache::kHasher, 1, uint64_t{1} << 60, false});
    for (size_t i = 0; i < 1000; ++i) old.set(std::to_string(i), std::string(i, 'v'));
    before = audit(memory, *old, old.hasher);
  }
  ASSERT_FALSE(CacheHeader::of(memory).has_short_headers());
  CacheHeader::of(memory).version = CacheHeader::kOldestVersion;
  CacheHeader::of(memory).set_asked_bytes(0);
  TestCache cache(memory, {TestCache::kHasher, 1, uint64_t{1} << 61});
  EXPECT_EQ(CacheHeader::of(memory).version, CacheHeader::kVersion);
  EXPECT_TRUE(audit(memory, *cache, cache.hasher) == before);
  cache.set("new", "v");
  EXPECT_EQ(header_bytes_of(cache, "new"), 12);
}

TEST(XcacheHeader, AMemoryOfVersionTwoKeepsItsShortHeadersAndTheirCas) {
  const Pages memory(4 << 20);
  const uint64_t cas =
      TestCache(memory, {TestCache::kHasher, 1, uint64_t{1} << 60}).set("key", "v");
  CacheHeader& header = CacheHeader::of(memory);
  header.version = 2;
  header.short_headers = 0;
  header.set_asked_bytes(0);
  TestCache cache(memory, {TestCache::kHasher, 1, uint64_t{1} << 61});
  EXPECT_EQ(header_bytes_of(cache, "key"), 12);
  EXPECT_EQ(cache.get("key")->cas, cas);
  EXPECT_EQ(header.asked_bytes(), memory.size());
}

TEST(XcacheHeader, OnlyTheOlderVersionsMustHaveTheLeastGranule) {
  Geometry geometry = Geometry::of(size_t{16} << 30);
  CacheHeader header{};
  header.version = 2;
  header.set_geometry(geometry);
  EXPECT_FALSE(header.has_valid_layout());
  geometry.granule_shift = 2;
  header.set_geometry(geometry);
  for (header.version = 1; header.version <= CacheHeader::kVersion; ++header.version)
    EXPECT_TRUE(header.has_valid_layout());
}

}  // namespace
}  // namespace xtypes
