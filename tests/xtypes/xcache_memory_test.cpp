// What the cache keeps, and what it evicts.

#include <thread>

#include <gtest/gtest.h>

#include "tests/draws.hpp"
#include "tests/xtypes/test_cache.hpp"

namespace xtypes {
namespace {

std::string key_of(size_t number) { return std::to_string(1'000'000'000 + number); }

// Adds keys until the items and index take 80% of the memory, and returns how many.
size_t fill_to_eighty_percent(TestCache& cache, const std::string& value, Seconds expiry = kNever) {
  for (size_t count = 0;; ++count) {
    const CacheStats stats = cache.stats();
    if (stats.item_bytes + stats.index_bytes + 2 * value.size() >= cache->memory_bytes() / 5 * 4) {
      return count;
    }
    cache.set(key_of(count), value, expiry);
  }
}

struct Shape {
  size_t mib;
  unsigned writers;
  size_t value_size;
};

class XcacheBelowEightyPercent : public testing::TestWithParam<Shape> {};

TEST_P(XcacheBelowEightyPercent, EvictsNothingHoweverOftenKeysAreOverwritten) {
  TestCache cache(GetParam().mib, GetParam().writers);
  const std::string value(GetParam().value_size, 'v');
  const size_t keys = fill_to_eighty_percent(cache, value);
  Draws draws(1);
  for (size_t step = 0; step < 3 * keys + 50; ++step) cache.set(key_of(draws.below(keys)), value);
  EXPECT_EQ(cache.stats().evicted, 0);
  EXPECT_EQ(cache.stats().items, keys);
}

TEST_P(XcacheBelowEightyPercent, EvictsNothingHoweverOftenKeysExpire) {
  TestCache cache(GetParam().mib, GetParam().writers);
  const std::string value(GetParam().value_size, 'v');
  const size_t keys = fill_to_eighty_percent(cache, value, cache.now + 1000);
  // Each place holds one live key. When that expires, unseen, a key with a new name follows it.
  std::vector<Seconds> expiries(keys, kNever);
  Draws draws(1);
  for (size_t i = 0; i < keys; i += 2) {
    cache.touch(key_of(i), expiries[i] = cache.now + static_cast<Seconds>(draws.between(1, 30)));
  }
  size_t next_key = keys;
  for (int second = 0; second < 70; ++second, ++cache.now) {
    for (Seconds& expiry : expiries) {
      if (!has_expired(expiry, cache.now)) continue;
      expiry = cache.now + static_cast<Seconds>(draws.between(1, 30));
      cache.set(key_of(next_key++), value, expiry);
    }
  }
  EXPECT_EQ(cache.stats().evicted, 0);
  EXPECT_GT(cache.stats().expired, 0);
}

// 465 and 1970 leave the longest tails in slabs of 16 KiB and 64 KiB.
INSTANTIATE_TEST_SUITE_P(Shapes, XcacheBelowEightyPercent,
                         testing::Values(Shape{1, 1, 0}, Shape{1, 1, 465}, Shape{4, 1, 100},
                                         Shape{16, 4, 1970}, Shape{16, 3, 4000},
                                         Shape{16, 4, 100'000}, Shape{16, 4, 1 << 20}));

TEST(XcacheMemory, OneShardCanUseAllOfIt) {
  TestCache cache(16, 4,
                  {[](std::string_view key, uint64_t) { return xseg::hash_key(key, 0) >> 6; }, 0});
  const size_t keys = fill_to_eighty_percent(cache, std::string(1000, 'v'));
  EXPECT_EQ(cache.stats().items, keys);
}

TEST(XcacheMemory, AValueStaysUntilItsReplacementIsStored) {
  for (const size_t size : {400U, 3000U, 200'000U, 1U << 20, 1'800'000U}) {
    TestCache cache(4);
    const std::string value(size, 'v');
    size_t keys = 0;
    while (cache.stats().evicted == 0) cache.set(key_of(keys++), value);
    // The oldest key is the next to be evicted, and its replacement needs a slab.
    size_t oldest = 0;
    while (!cache.with(key_of(oldest), [](Shard&, uint64_t, Item) {})) ++oldest;
    const std::string key = key_of(oldest);
    const NewItem next{cache.hasher(key), key, std::max<size_t>(size, 100'000), 0, kNever};
    EXPECT_EQ(cache->reserve(next, cache.now).status(), Shard::Reservation::Status::kFound);
    EXPECT_TRUE(cache.get(key)) << size;
  }
}

TEST(XcacheMemory, AValueOfHalfTheMemoryIsEvictedForItsReplacement) {
  TestCache cache(2);
  for (const char letter : {'a', 'b'}) cache.set("key", std::string(1 << 20, letter));
  EXPECT_EQ(cache.get("key")->value, std::string(1 << 20, 'b'));
  EXPECT_EQ(cache.stats().evicted, 1);
}

TEST(XcacheMemoryThreads, TakeTurnsToReplaceValuesThatFillHalfTheMemory) {
  constexpr unsigned kWriters = 2;
  const std::string value(1 << 20, 'v');
  TestCache cache(Xcache::memory_for(value.size(), kWriters) >> 20, kWriters);
  std::array<std::string, kWriters> keys;
  for (size_t i = 0; i < 100; ++i) keys.at(cache.writer_of(key_of(i))) = key_of(i);
  for (const std::string& key : keys) cache.set(key, value);
  std::vector<std::jthread> threads;
  threads.reserve(kWriters);
  for (const std::string& key : keys) {
    threads.emplace_back([&] {
      for (int step = 0; step < 50; ++step) cache.set(key, value);
    });
  }
  threads.clear();
  EXPECT_EQ(cache.stats().evicted, 0);
}

TEST(XcacheMemory, TheLargestValueFitsInACacheFullOfHotTinyOnes) {
  TestCache cache(2);
  for (size_t i = 0; i < 60'000; ++i) {
    cache.set(key_of(i), "");
    for (int read = 0; read < 3; ++read) cache.get(key_of(i));
  }
  static_assert(Xcache::memory_for(1 << 20, 1) == 2 << 20);
  const std::string value = Draws(1).bytes(1 << 20);
  cache.set("large", value);
  EXPECT_EQ(cache.get("large")->value, value);
}

TEST(XcacheMemory, ItemsThatAreReadOutliveAScan) {
  TestCache cache(8);
  const std::string value(500, 'v');
  for (size_t i = 0; i < 2000; ++i) cache.set(key_of(i), value);
  for (size_t scanned = 0; scanned < 100'000; ++scanned) {
    cache.set(key_of(2000 + scanned), value);
    ASSERT_TRUE(cache.get(key_of(scanned % 2000))) << scanned;
  }
  EXPECT_GT(cache.stats().evicted_unfetched, 80'000);
}

TEST(XcacheMemory, TheIndexMakesWayWhenItemsGetLarger) {
  TestCache cache(4);
  for (size_t i = 0; i < 150'000; ++i) cache.set(key_of(i), "");
  EXPECT_GT(cache.stats().index_bytes, cache->memory_bytes() / 6);
  for (size_t i = 0; i < 3000; ++i) cache.set("large" + key_of(i), std::string(4000, 'v'));
  EXPECT_GT(cache.stats().item_bytes, cache->memory_bytes() / 10 * 9);
}

TEST(XcacheMemory, OneStoreNeverSweepsTheWholeCache) {
  for (const size_t one_in : {100U, 25U, 15U, 2U}) {
    if (kIsSanitized && one_in != 15) continue;
    TestCache cache(32);
    const std::string value(60, 'v');
    for (size_t i = 0; i < 400'000; ++i)
      cache.set(key_of(i), value, i % one_in == 0 ? cache.now + 1 : kNever);
    ++cache.now;
    for (size_t i = 0; i < 5000; ++i) {
      const uint64_t before = cache.stats().expired;
      cache.set("new" + key_of(i), value);
      ASSERT_LT(cache.stats().expired - before, 400'000 / one_in / 8) << one_in;
    }
  }
}

TEST(XcacheMemory, ALowerLimitIsReachedByTidyingAndCanBeRaisedAgain) {
  TestCache cache(32, 2);
  const auto fill = [&] {
    for (size_t i = 0; i < 40'000; ++i) cache.set(key_of(i), std::string(1000, 'v'));
  };
  fill();
  cache->set_limit(8 << 20);
  cache.maintain();
  EXPECT_LT(cache.stats().item_bytes, 8 << 20);
  fill();
  EXPECT_LT(cache.stats().item_bytes, 8 << 20);
  EXPECT_GT(cache.stats().item_bytes, 6 << 20);
  cache->set_limit(32 << 20);
  fill();
  EXPECT_GT(cache.stats().item_bytes, 28 << 20);
}

TEST(XcacheMemory, TidyingDropsExpiredItemsThatNobodyAsksFor) {
  TestCache cache(8, 2);
  for (size_t i = 0; i < 20'000; ++i) {
    cache.set(key_of(i), "v", i % 4 == 0 ? kNever : cache.now + static_cast<Seconds>(1 + i % 500));
  }
  for (int second = 0; second < 500 + 64; ++second, ++cache.now) cache.maintain();
  EXPECT_EQ(cache.stats().items, 5000);
  EXPECT_EQ(cache.stats().expired_unfetched, 15'000);
}

}  // namespace
}  // namespace xtypes
