// Stops the cache after each of its stores, reads and opens what is left, and checks it.

#include <set>
#include <thread>

#include <gtest/gtest.h>

#include "tests/draws.hpp"
#include "tests/store_steps.hpp"
#include "tests/xtypes/audit.hpp"
#include "tests/xtypes/store_trace.hpp"
#include "tests/xtypes/test_cache.hpp"

namespace xtypes {
namespace {

constexpr size_t kMaxStops = kIsSanitized ? 60 : SIZE_MAX;
// How many of a trace's stops also have their recovery stopped. xhash_test.cpp does so for all.
constexpr size_t kNestedStops = kIsSanitized ? 2 : 6;

std::string numbered_key(size_t number) { return std::to_string(1'000'000 + number); }

const ItemSnapshot* find(const std::vector<ItemSnapshot>& items, uint64_t key_hash) {
  const auto at = std::ranges::lower_bound(items, key_hash, {}, &ItemSnapshot::key_hash);
  return at != items.end() && at->key_hash == key_hash ? &*at : nullptr;
}

class XcacheStopped : public testing::Test {
 protected:
  void SetUp() override {
    if (!kCanStepStores) GTEST_SKIP() << "stepping is written for x86-64 only";
    start(1, 1);
  }

  void start(size_t mib, unsigned writers, bool evicts = true) {
    evicts_ = evicts;
    cache_.reset();
    memory_.emplace(mib * kMib);
    scratch_.emplace(mib * kMib);
    cache_.emplace(*memory_, Xcache::Options{TestCache::kHasher, writers, 0, evicts_});
  }
  TestCache& cache() { return cache_.value(); }
  std::span<std::byte> memory() { return memory_.value(); }

  // Repeats `step(0)`, `step(1)`, ... on a copy of the cache to find the first after which `until`
  // holds, and brings the cache itself to just before that one. Returns its number.
  template <typename Step, typename Until>
  size_t run_up_to(Step step, Until until) {
    const std::vector<std::byte> saved(memory().begin(), memory().end());
    const auto restore = [&] {
      const Seconds now = cache().now;
      std::ranges::copy(saved, memory().begin());
      cache_.emplace(memory(), Xcache::Options{TestCache::kHasher, 1, 0, evicts_}).now = now;
    };
    size_t count = 0;
    for (restore(); step(count), !until(cache().stats());) ++count;
    restore();
    for (size_t i = 0; i < count; ++i) step(i);
    return count;
  }

  enum class Changes : uint8_t { kAtOnce, kKeyByKey };

  // Runs `act`. After any of its stores, each key must be as it was before or as it is after.
  void stop_at_each_store(const std::function<void()>& act, Changes changes = Changes::kAtOnce) {
    const std::vector<ItemSnapshot> before = audit(memory(), *cache(), TestCache::kHasher);
    std::set<std::string> keys;
    add_keys_to(keys);
    const StoreTrace trace(memory(), act);
    add_keys_to(keys);
    const std::vector<ItemSnapshot> after = audit(memory(), *cache(), TestCache::kHasher);
    ASSERT_GT(trace.stores(), 0);

    bool has_happened = false;
    trace.replay([&](size_t stores, std::span<const std::byte> state) {
      if (!is_chosen(stores, trace, kMaxStops)) return true;
      SCOPED_TRACE(testing::Message() << "after store " << stores << " of " << trace.stores());
      const std::vector<ItemSnapshot> left = open(state, 1 + stores % 3);
      expect_reads_to_agree(state, keys, left, stores == trace.stores());
      if (changes == Changes::kAtOnce) {
        has_happened |= left != before;
        EXPECT_TRUE(left == (has_happened ? after : before));
      } else {
        EXPECT_TRUE(is_between(before, left, after));
      }
      if (stores == trace.stores()) {
        EXPECT_TRUE(left == after);
      }
      if (is_chosen(stores, trace, kNestedStops)) stop_recovery_at_each_store(state, keys, left);
      return !HasFailure();
    });
  }

  // The items that an opening of this state finds.
  std::vector<ItemSnapshot> open(std::span<const std::byte> state, size_t writers = 1) {
    std::ranges::copy(state, scratch_.value().begin());
    try {
      const Xcache opened(*scratch_,
                          {TestCache::kHasher, static_cast<unsigned>(writers), 0, evicts_});
      return audit(*scratch_, opened, TestCache::kHasher);
    } catch (const std::logic_error& error) {
      ADD_FAILURE() << error.what();
      return {};
    }
  }
  std::span<std::byte> opened_memory() { return scratch_.value(); }

  Draws draws{1};

 private:
  // About `most` of a trace's stops, with its last.
  static bool is_chosen(size_t stores, const StoreTrace& trace, size_t most) {
    return (trace.stores() - stores) % (trace.stores() / most + 1) == 0;
  }

  static bool is_between(const std::vector<ItemSnapshot>& before,
                         const std::vector<ItemSnapshot>& left,
                         const std::vector<ItemSnapshot>& after) {
    const auto holds = [](const std::vector<ItemSnapshot>& items, const ItemSnapshot& item) {
      const ItemSnapshot* const found = find(items, item.key_hash);
      return found != nullptr && *found == item;
    };
    const auto is_known = [&](const ItemSnapshot& item) {
      return holds(before, item) || holds(after, item);
    };
    const auto is_kept_or_goes = [&](const ItemSnapshot& item) {
      return find(left, item.key_hash) != nullptr || find(after, item.key_hash) == nullptr;
    };
    return std::ranges::all_of(left, is_known) && std::ranges::all_of(before, is_kept_or_goes);
  }

  void add_keys_to(std::set<std::string>& keys) {
    const auto add = [&](Item item) {
      keys.emplace(item.key());
      return true;
    };
    for (uint64_t cursor = 0; (cursor = cache()->scan(cursor, 0, add)) != 0;) continue;
  }

  // A Reader that is certain must find what recovery finds. With no change under way it must be
  // certain. Its time is so early that no item has expired.
  static void expect_reads_to_agree(std::span<const std::byte> state,
                                    const std::set<std::string>& keys,
                                    const std::vector<ItemSnapshot>& recovered, bool is_at_rest) {
    TestReader reader(state);
    for (const std::string& key : keys) {
      const TestReader::Answer answer = reader.get(key, CacheHeader::kFlushing);
      ASSERT_TRUE(answer.is_certain || !is_at_rest) << key;
      if (!answer.is_certain) continue;
      const ItemSnapshot* const item = find(recovered, TestCache::kHasher(key));
      ASSERT_EQ(answer.item.has_value(), item != nullptr) << key;
      if (!answer.item || item == nullptr) continue;
      ASSERT_EQ(std::tuple(TestCache::kHasher(answer.item->value), answer.item->flags,
                           answer.item->expiry, answer.item->cas),
                std::tuple(item->value_hash, item->flags, item->expiry, item->cas))
          << key;
    }
  }

  void stop_recovery_at_each_store(std::span<const std::byte> state,
                                   const std::set<std::string>& keys,
                                   const std::vector<ItemSnapshot>& expected) {
    std::ranges::copy(state, opened_memory().begin());
    const StoreTrace trace(opened_memory(), [&] {
      Xcache(opened_memory(), {TestCache::kHasher, 2, 0});
    });
    trace.replay([&](size_t stores, std::span<const std::byte> again) {
      if (!is_chosen(stores, trace, kIsSanitized ? 10 : 100)) return true;
      EXPECT_TRUE(open(again) == expected) << "and after store " << stores << " of recovery";
      expect_reads_to_agree(again, keys, expected, stores == trace.stores());
      return !HasFailure();
    });
  }

  bool evicts_ = true;
  std::optional<Pages> memory_;
  std::optional<Pages> scratch_;
  std::optional<TestCache> cache_;
};

TEST_F(XcacheStopped, InTheFirstStore) {
  stop_at_each_store([&] { cache().set("key", "value", cache().now + 5, 9); });
}

TEST_F(XcacheStopped, InAReplacementAndAnErasure) {
  cache().set("other", "value");
  cache().set("key", "old");
  stop_at_each_store([&] { cache().set("key", draws.bytes(300)); });
  stop_at_each_store([&] { cache().erase("key"); });
}

TEST_F(XcacheStopped, InChainsThatSealAndEmptySlabs) {
  cache().set("padding", draws.bytes(14'000), cache().now + 50);
  stop_at_each_store([&] { cache().set("key", draws.bytes(3000), cache().now + 9); });
  cache().set("key", draws.bytes(40'000));
  const size_t free_bytes = cache()->free_bytes();
  stop_at_each_store([&] { cache().set("key", draws.bytes(1200)); });
  EXPECT_GT(cache()->free_bytes(), free_bytes);
  stop_at_each_store([&] { cache().erase("padding"); });
}

TEST_F(XcacheStopped, InAnAmendmentOfSeveralFields) {
  cache().set("key", draws.bytes(2000));
  cache().set("sealer", draws.bytes(20'000));
  ++cache().now;
  stop_at_each_store([&] { cache().amend("key", {cache().now + 5, kStale, true, true}); });
}

TEST_F(XcacheStopped, InAnAmendmentOfAShortHeader) {
  cache().set("expires", "value", cache().now + 9);
  cache().set("stays", "value", kNever, 7);
  ++cache().now;
  for (const char* const key : {"expires", "stays"})
    stop_at_each_store([&] { cache().amend(key, {cache().now + 5, kStale, true, true}); });
}

TEST_F(XcacheStopped, WhileTheIndexGrows) {
  const auto add = [&](size_t i) { cache().set(numbered_key(i), ""); };
  const size_t next =
      run_up_to(add, [](const CacheStats& stats) { return stats.index_bytes > 16 << 10; });
  stop_at_each_store([&] { add(next); });
}

TEST_F(XcacheStopped, WhileTheIndexShrinks) {
  for (size_t i = 0; i < 4000; ++i) cache().set(numbered_key(i), "");
  for (size_t i = 100; i < 4000; ++i) cache().erase(numbered_key(i));
  const size_t index_bytes = cache().stats().index_bytes;
  stop_at_each_store([&] { cache().maintain(); });
  EXPECT_LT(cache().stats().index_bytes, index_bytes / 2);
}

// The old slabs have small items and chains, so chunks move too.
class XcacheStoppedWhenFull : public XcacheStopped {
 protected:
  void add_mixed(size_t count, Seconds odd_expiry = kNever) {
    for (size_t i = 0; i < count; ++i) {
      cache().set(numbered_key(i), draws.bytes(i % 5 == 0 ? 1200 : 450),
                  i % 2 ? odd_expiry : kNever);
    }
  }
  // Stops the first store that raises this count.
  CacheStats stop_first_store_that_raises(uint64_t CacheStats::*count) {
    const std::string value = draws.bytes(480);
    const auto add = [&](size_t i) { cache().set("new" + numbered_key(i), value); };
    const size_t next = run_up_to(add, [&](const CacheStats& stats) { return stats.*count != 0; });
    stop_at_each_store([&] { add(next); }, Changes::kKeyByKey);
    return cache().stats();
  }
};

TEST_F(XcacheStoppedWhenFull, InACompaction) {
  add_mixed(400);
  for (size_t i = 0; i < 400; ++i) {
    if (i % 4 != 0) cache().erase(numbered_key(i));
  }
  EXPECT_EQ(stop_first_store_that_raises(&CacheStats::moved_bytes).evicted, 0);
}

TEST_F(XcacheStoppedWhenFull, InAnEviction) {
  add_mixed(400);
  for (size_t i = 0; i < 400; i += 4) cache().get(numbered_key(i));
  EXPECT_GT(stop_first_store_that_raises(&CacheStats::evicted).moved_bytes, 0);
}

TEST_F(XcacheStoppedWhenFull, InAnEvictionThatKeepsAWholeSlab) {
  add_mixed(400);
  for (size_t i = 0; i < 40; ++i) cache().get(numbered_key(i));
  EXPECT_GT(stop_first_store_that_raises(&CacheStats::evicted).evicted, 0);
}

TEST_F(XcacheStoppedWhenFull, InReclaimingExpiredItems) {
  add_mixed(50, cache().now + 1);
  ++cache().now;
  const CacheStats stats = stop_first_store_that_raises(&CacheStats::expired);
  EXPECT_GT(stats.moved_bytes, 0);
  EXPECT_EQ(stats.evicted, 0);
}

TEST_F(XcacheStoppedWhenFull, InASweep) {
  add_mixed(60, cache().now + 1);
  ++cache().now;
  stop_at_each_store([&] { cache().maintain(); }, Changes::kKeyByKey);
  EXPECT_EQ(cache().stats().expired, 30);
}

// The key is the oldest, so it would be the first to be evicted.
TEST_F(XcacheStoppedWhenFull, InAnEvictionForAReplacement) {
  cache().set("key", draws.bytes(20'000));
  const auto add = [&](size_t i) { cache().set(numbered_key(i), std::string(5000, 'v')); };
  run_up_to(add, [](const CacheStats& stats) { return stats.evicted != 0; });
  stop_at_each_store([&] { cache().set("key", draws.bytes(20'000)); }, Changes::kKeyByKey);
  EXPECT_GT(cache().stats().evicted, 0);
}

TEST_F(XcacheStoppedWhenFull, InReplacementsThatMayNotEvict) {
  start(1, 1, false);
  const auto size_of = [](size_t i) -> size_t { return i % 50 == 0 ? 3000 : 450; };
  size_t keys = 0;
  while (cache().set(numbered_key(keys), draws.bytes(size_of(keys))) != 0) ++keys;
  for (const size_t stride : {7U, 50U}) {  // Mostly single records, and then chains.
    const auto replace = [&](size_t step) {
      const size_t i = step * stride % (keys / 50 * 50);
      EXPECT_NE(cache().set(numbered_key(i), std::string(size_of(i), 'v')), 0);
    };
    const uint64_t moved = cache().stats().moved_bytes;
    const size_t next =
        run_up_to(replace, [&](const CacheStats& stats) { return stats.moved_bytes != moved; });
    stop_at_each_store([&] { replace(next); });
  }
  EXPECT_EQ(cache().stats().items, keys);
}

TEST_F(XcacheStopped, InAFlushOfSeveralShards) {
  start(4, 2);
  ASSERT_EQ(cache()->shard_count(), 2);
  const auto fill = [&] {
    for (size_t i = 0; i < 100; ++i) cache().set(numbered_key(i), draws.bytes(700));
  };
  fill();
  stop_at_each_store([&] { cache()->flush_at(kNever, cache().now); });
  fill();
  cache()->flush_at(cache().now + 5, cache().now);
  stop_at_each_store([&] { cache()->flush_if_due(cache().now + 5); });
  EXPECT_EQ(cache().stats().items, 0);
}

TEST_F(XcacheStopped, InFormattingWhichReissuesNoCas) {
  start(4, 2);
  uint64_t highest = 0;
  for (size_t i = 0; i < 20; ++i)
    highest = std::max(highest, cache().set(numbered_key(i), "value"));
  CacheHeader::of(memory()).discard();
  const StoreTrace trace(memory(), [&] { Xcache(memory(), {TestCache::kHasher, 1, 0}); });
  trace.replay([&](size_t, std::span<const std::byte> state) {
    EXPECT_TRUE(open(state).empty());
    TestCache next(opened_memory(), {TestCache::kHasher, 1, 0});
    for (size_t i = 0; i < 8; ++i) EXPECT_GT(next.set(numbered_key(i), ""), highest);
    return !HasFailure();
  });
}

TEST(XcacheReopened, KeepsItsLimitItsPlannedFlushAndItsCounts) {
  const Pages memory(8 * kMib);
  {
    TestCache cache(memory, {TestCache::kHasher, 1, 0});
    cache.set("key", "value");
    cache->set_limit(4 * kMib);
    cache->flush_at(cache.now + 5, cache.now);
  }
  TestCache cache(memory, {TestCache::kHasher, 3, 0});
  EXPECT_EQ(cache.stats().stored, 1);
  cache->flush_if_due(cache.now + 4);
  EXPECT_TRUE(cache.get("key"));
  cache->flush_if_due(cache.now + 5);
  EXPECT_FALSE(cache.get("key"));
  for (size_t i = 0; i < 8000; ++i) cache.set(numbered_key(i), std::string(1000, 'v'));
  EXPECT_EQ(cache->limit(), 4 * kMib);
  EXPECT_LT(cache.stats().item_bytes, 4 * kMib);
}

TEST(XcacheReopened, EvictsInTheSameOrderAndStillSweeps) {
  const Pages memory(kMib);
  const std::string value(400, 'v');
  {
    TestCache cache(memory, {TestCache::kHasher, 1, 0});
    for (size_t i = 0; i < 5000; ++i) cache.set(numbered_key(i), value, cache.now + 5);
  }
  TestCache cache(memory, {TestCache::kHasher, 1, 0});
  for (size_t i = 5000; i < 6000; ++i) cache.set(numbered_key(i), value);
  for (size_t i = 6000 - cache.stats().items; i < 6000; ++i)
    ASSERT_TRUE(cache.get(numbered_key(i))) << i;
  cache.now += 5;
  cache.maintain();
  EXPECT_EQ(cache.stats().items, 1000);
}

// The command that holds the second shard's lock keeps the flush from ending.
TEST(XcacheReopenedThreads, KeepsWhatWasStoredBehindAFlushThatWasUnderWay) {
  const Pages memory(4 * kMib);
  const Pages left(4 * kMib);
  TestCache cache(memory, {TestCache::kHasher, 2, 0});
  std::array<std::string, 2> keys;
  for (size_t i = 0; i < 20; ++i)
    keys.at(Geometry::of(memory.size()).shard_of(TestCache::kHasher(numbered_key(i)))) =
        numbered_key(i);
  for (const std::string& key : keys) cache.set(key, "old");

  std::unique_lock batch(cache->shard_of(TestCache::kHasher(keys[1])).mutex());
  std::thread flusher([&] { cache->flush_at(kNever, cache.now); });
  while (cache.get(keys[0])) std::this_thread::yield();
  cache.set(keys[0], "new");
  std::ranges::copy(memory, left.begin());
  batch.unlock();
  flusher.join();

  TestCache next(left, {TestCache::kHasher, 1, 0});
  next->flush_if_due(next.now);
  EXPECT_TRUE(next.get(keys[0]));
  EXPECT_FALSE(next.get(keys[1]));
}

}  // namespace
}  // namespace xtypes
