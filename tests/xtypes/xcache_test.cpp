// What the cache answers. xcache_memory_test.cpp has what it keeps.

#include <map>
#include <set>
#include <thread>

#include <gtest/gtest.h>
#include <rapidcheck/gtest.h>

#include "tests/draws.hpp"
#include "tests/xtypes/audit.hpp"
#include "tests/xtypes/test_cache.hpp"

namespace xtypes {
namespace {

// Runs random steps on a cache and on a map. The cache may forget only as many items as it says
// that it evicted, and must otherwise agree.
class ModelRun {
 public:
  ModelRun(TestCache& cache, uint64_t seed, size_t keys, size_t largest)
      : cache_(cache), draws_(seed), keys_(keys), largest_(largest) {}

  void step() {
    const size_t number = draws_.below(keys_);
    const std::string key = std::to_string(number) + std::string(number % 7 == 0 ? 240 : 0, 'k');
    const size_t choice = draws_.below(100);
    if (choice < 55) {
      set(key);
    } else if (choice < 85) {
      check(key);
    } else if (choice < 90) {
      const bool is_there = check(key);
      RC_ASSERT(cache_.erase(key) == is_there);
      model_.erase(key);
    } else if (choice < 97) {
      if (check(key)) cache_.touch(key, model_[key].expiry = any_expiry());
    } else if (choice < 99) {
      ++cache_.now;
    } else {
      cache_.maintain();
    }
  }

  void finish() {
    for (const auto& [key, copy] : std::map(model_)) check(key);
    RC_ASSERT(forgotten_ <= cache_.stats().evicted);
    for (const auto& [key, copy] : model_) cache_.erase(key);
    RC_ASSERT(cache_.stats().items == 0U);
    RC_ASSERT(cache_.stats().item_bytes == 0U);
  }

 private:
  Seconds any_expiry() {
    return draws_.one_in(2) ? kNever : cache_.now + static_cast<Seconds>(draws_.between(1, 20));
  }

  void set(const std::string& key) {
    TestCache::Copy copy{draws_.bytes(draws_.any_scale(largest_)),
                         static_cast<uint32_t>(draws_.one_in(2) ? 0 : draws_.below(UINT32_MAX)),
                         any_expiry()};
    copy.cas = cache_.set(key, copy.value, copy.expiry, copy.flags);
    const bool is_new = issued_.insert(copy.cas).second;
    RC_ASSERT(is_new);
    model_[key] = copy;
    const bool reads_back = cache_.with(key, [](Shard&, uint64_t, Item) {});
    RC_ASSERT(reads_back);
  }

  bool check(const std::string& key) {
    const std::optional<TestCache::Copy> found = cache_.get(key);
    const auto expected = model_.find(key);
    const bool is_live =
        expected != model_.end() && !has_expired(expected->second.expiry, cache_.now);
    const bool agrees = !found || (is_live && *found == expected->second);
    RC_ASSERT(agrees);
    if (!found && is_live) ++forgotten_;
    if (!found) model_.erase(key);
    return found.has_value();
  }

  TestCache& cache_;
  Draws draws_;
  size_t keys_;
  size_t largest_;
  std::map<std::string, TestCache::Copy> model_;
  std::set<uint64_t> issued_;
  uint64_t forgotten_ = 0;
};

RC_GTEST_PROP(Xcache, AgreesWithAMapButForWhatItEvicts, (uint64_t seed)) {
  TestCache cache(*rc::gen::element<size_t>(1, 1, 2, 8), *rc::gen::inRange(1U, 4U));
  ModelRun run(cache, seed, *rc::gen::element<size_t>(10, 300, 5000),
               *rc::gen::element<size_t>(3000, 20'000, 150'000));
  for (int step = 0; step < (kIsSanitized ? 1500 : 4000); ++step) run.step();
  RC_CLASSIFY(cache.stats().evicted != 0, "evicts");
  run.finish();
}

TEST(Xcache, StaysRightWhenEveryKeyHasOneHash) {
  TestCache cache(1, 1, {[](std::string_view, uint64_t) { return uint64_t{42}; }, 0});
  for (int i = 0; i < 2700; ++i) cache.set(std::to_string(i), std::to_string(-i));
  uint64_t found = 0;
  for (int i = 0; i < 2700; ++i) {
    const auto copy = cache.get(std::to_string(i));
    if (!copy) continue;
    EXPECT_EQ(copy->value, std::to_string(-i));
    ++found;
  }
  EXPECT_GT(cache.stats().evicted, 0);
  EXPECT_EQ(found + cache.stats().evicted, 2700);
}

TEST(Xcache, KeepsValuesOfEverySizeAroundAChunk) {
  TestCache cache(1);
  Draws draws(1);
  for (size_t size = 0; size < 3 * Geometry::of(1 << 20).chunk_bytes(); ++size) {
    const std::string value = draws.bytes(size);
    cache.set("key", value, kNever, size % 2);
    ASSERT_EQ(cache.get("key")->value, value);
  }
}

TEST(Xcache, IssuesEachCasOnceAndAboveItsFloor) {
  TestCache cache(64);
  std::set<uint64_t> issued;
  for (const uint64_t floor : {uint64_t{1} << 40, uint64_t{5}, (uint64_t{1} << 50) + 3}) {
    cache->raise_cas(floor);
    for (int key = 0; key < 100; ++key) {
      const uint64_t cas = cache.set(std::to_string(key), "v");
      EXPECT_TRUE(issued.insert(cas).second);
      EXPECT_GT(cas, std::max(floor, uint64_t{1} << 40));
    }
    EXPECT_EQ(cache->highest_cas(), *issued.rbegin());
  }
}

TEST(Xcache, KeepsAGivenCasWithoutChangingThoseThatItIssues) {
  const Pages memory(1 << 20);
  for (const uint64_t given : {UINT64_MAX, uint64_t{1} << 62, uint64_t{1}, uint64_t{0}}) {
    TestCache cache(memory, {TestCache::kHasher, 1, 0});
    const uint64_t issued = cache.set("amended", "v");
    const NewItem item{cache.hasher("stored"), "stored", 0, 0, kNever, 0, given};
    EXPECT_EQ(cache->shard_of(item.hash).store(item, cache.now, [](ValueWriter&) {}), given);
    cache.amend("amended", {.expiry = kNever, .marks = kStale, .renews_cas = true, .cas = given});
    EXPECT_EQ(cache.get("stored")->cas, given);
    EXPECT_EQ(cache.get("amended")->cas, given);
    EXPECT_EQ(cache->highest_cas(), issued);
    EXPECT_EQ(TestCache(memory, {TestCache::kHasher, 1, 0}).set("next", "v"), issued + 1);
  }
}

TEST(Xcache, FlushesAtTheTimeOfTheLatestPlan) {
  TestCache cache(8, 2);
  cache.set("old", "v");
  cache->flush_at(1005, 1000);
  cache->flush_at(1010, 1001);
  cache->flush_if_due(1009);
  EXPECT_TRUE(cache.get("old"));
  cache->flush_at(1020, 1010);
  EXPECT_FALSE(cache.get("old"));

  cache.set("new", "v");
  cache->flush_at(kNever, 1011);
  EXPECT_EQ(cache.stats().items, 0);
  cache.set("newer", "v");
  cache->flush_if_due(1020);
  EXPECT_TRUE(cache.get("newer"));
}

TEST(Xcache, AScanVisitsEachLastingItemOnceWhileOthersComeAndGo) {
  TestCache cache(16, 2);
  for (int i = 0; i < 20'000; ++i) cache.set("lasting" + std::to_string(i), "v");
  cache.set("expired", "v", cache.now);
  Draws draws(1);
  std::map<std::string, int> visits;
  int added = 0;
  uint64_t cursor = 0;
  do {
    size_t room = draws.between(1, 300);
    cursor = cache->scan(cursor, cache.now, [&](Item item) {
      return room-- != 0 && ++visits[std::string(item.key())] != 0;
    });
    // The index grows, and the lasting items move.
    for (int i = 0; i < 200; ++i) cache.set("new" + std::to_string(++added), "");
    for (int i = 0; i < 50; ++i)
      cache.set("lasting" + std::to_string(draws.below(20'000)), std::string(300, 'v'));
  } while (cursor != 0);
  for (int i = 0; i < 20'000; ++i) ASSERT_EQ(visits["lasting" + std::to_string(i)], 1);
  EXPECT_EQ(visits["expired"], 0);
  EXPECT_GT(cache.stats().index_bytes, 4 * Geometry::of(16 << 20).slab_bytes());
}

TEST(Geometry, ReachesAllMemoryAtEverySize) {
  for (size_t bytes = Geometry::kMinBytes; bytes <= Geometry::kMaxBytes; bytes *= 2) {
    for (const size_t size : {bytes, std::min(bytes * 2 - (1 << 20), Geometry::kMaxBytes)}) {
      const Geometry geometry = Geometry::of(size);
      EXPECT_EQ(geometry.slabs * geometry.slab_bytes(), size);
      EXPECT_TRUE(geometry.is_valid());
      EXPECT_GE(geometry.max_bytes(), std::min(2 * size, Geometry::kMaxBytes));
      EXPECT_LE((geometry.max_bytes() - 1) >> geometry.granule_shift, UINT32_MAX);
      EXPECT_LE(geometry.chunk_bytes(), INT16_MAX);
      EXPECT_GE(geometry.chunk_bytes(), Item::prefix_bytes(true, true) + UINT8_MAX + 200);
      EXPECT_LE(geometry.index_shape().max_pages, UINT16_MAX);
    }
  }
}

TEST(XcacheThreads, ShareOneKeyAndItsShardWhileEachReclaims) {
  constexpr unsigned kWriters = 4;
  for (const bool evicts : {true, false}) {
    const Pages memory(size_t{4} << 20);
    TestCache cache(memory, {TestCache::kHasher, kWriters, 0, evicts});
    std::vector<std::jthread> threads;
    threads.reserve(kWriters);
    for (unsigned writer = 0; writer < kWriters; ++writer) {
      threads.emplace_back([&, writer] {
        Draws draws(writer);
        for (int step = 0; step < 1500; ++step) {
          const size_t size = 1 + draws.any_scale(300'000);
          const std::string key = draws.one_in(2) ? "shared" : std::to_string(draws.below(300));
          cache.set(key, std::string(size, static_cast<char>(size)));
          if (const auto copy = cache.get("shared")) {
            ASSERT_EQ(copy->value,
                      std::string(copy->value.size(), static_cast<char>(copy->value.size())));
          }
        }
      });
    }
    threads.clear();
    EXPECT_TRUE(cache.get("shared"));
    EXPECT_EQ(cache.stats().evicted != 0, evicts);
    audit(memory, *cache, cache.hasher);
  }
}

TEST(XcacheThreads, ReclaimFromEachOtherWithoutLosingAWrite) {
  constexpr unsigned kWriters = 4;
  TestCache cache(16, kWriters);
  const auto write = [&](unsigned writer) {
    Draws draws(writer);
    std::map<std::string, std::string> model;
    for (int step = 0; step < 12'000; ++step) {
      const std::string key = std::to_string(draws.below(4000));
      if (cache.writer_of(key) != writer) continue;
      if (const auto copy = cache.get(key)) {
        ASSERT_EQ(copy->value, model[key]);
      }
      // One writer's values are far larger, so it has to take slabs from the others.
      cache.set(key, model[key] = draws.bytes(draws.any_scale(writer == 0 ? 1 << 20 : 8000)));
      if (draws.one_in(2000)) cache->flush_at(kNever, cache.now);
    }
  };
  std::vector<std::thread> threads;
  threads.reserve(kWriters);
  for (unsigned writer = 0; writer < kWriters; ++writer) threads.emplace_back(write, writer);
  for (std::thread& thread : threads) thread.join();
  EXPECT_GT(cache.stats().evicted, 0);
}

}  // namespace
}  // namespace xtypes
