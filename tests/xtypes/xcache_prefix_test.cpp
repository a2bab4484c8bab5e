// Flushes of prefixes, beside a model, and with kills, damage and readers in the way.

#include <map>
#include <set>
#include <thread>

#include <gtest/gtest.h>

#include "tests/draws.hpp"
#include "tests/store_steps.hpp"
#include "tests/xtypes/audit.hpp"
#include "tests/xtypes/store_trace.hpp"
#include "tests/xtypes/test_cache.hpp"
#include "xtypes/xcache/checksums.hpp"
#include "xtypes/xcache/repair.hpp"

namespace xtypes {
namespace {

void flush_prefix(TestCache& cache, std::string_view prefix) {
  ASSERT_EQ(cache->flush_prefix(prefix, cache.now), Xcache::PrefixFlush::kDone);
}

void sweep_all(TestCache& cache) {
  while (cache->sweep_flushed()) continue;
}

std::set<std::string> listed_keys(TestCache& cache) {
  std::set<std::string> keys;
  const auto add = [&](Item item) { return keys.emplace(item.key()).second; };
  for (uint64_t cursor = 0; (cursor = cache->scan(cursor, cache.now, add)) != 0;) continue;
  return keys;
}

// Returns the keys.
std::set<std::string> fill_under(TestCache& cache, const std::string& prefix, size_t count,
                                 size_t value_size) {
  std::set<std::string> keys;
  for (size_t number = 0; number < count; ++number)
    cache.set(*keys.insert(prefix + std::to_string(number)).first, std::string(value_size, 'v'));
  return keys;
}

struct PrefixTrial {
  friend std::ostream& operator<<(std::ostream& out, const PrefixTrial& trial) {
    return out << trial.keys << " keys in " << trial.mib << " MiB"
               << (trial.evicts ? "" : " with -M");
  }

  size_t mib;
  bool evicts;
  size_t keys;  // Each takes about 1 KiB.
  bool may_lose_items;
};

class XcachePrefixModel : public testing::TestWithParam<PrefixTrial> {
 protected:
  XcachePrefixModel() { cache.emplace(memory.first(GetParam().mib * kMib), options); }

  std::string any_key() { return std::to_string(1'000'000 + draws.below(GetParam().keys)); }

  void step() {
    const std::string key = any_key();
    if (draws.one_in(2)) {
      model[key] = draws.bytes(draws.one_in(50) ? draws.below(20'000) : draws.below(1500));
      ASSERT_NE(cache->set(key, model[key]), 0U);
    } else if (draws.one_in(4)) {  // A CAS from elsewhere says nothing of an item's age.
      cache->amend(key, {kNever, 0, true, false, draws.one_in(2) ? 1 : UINT64_MAX >> 2});
    } else {
      check(key);
    }
    if (draws.one_in(40)) {
      const std::string prefix = any_key().substr(0, draws.one_in(30) ? 5 : draws.between(6, 7));
      flush_prefix(*cache, prefix);
      std::erase_if(model, [&](const auto& each) { return each.first.starts_with(prefix); });
    }
    if (draws.one_in(30)) (*cache)->sweep_flushed();
    if (draws.one_in(5000)) cache.emplace(memory, options);
  }

  void check(const std::string& key) {
    const TestReader::Answer answer = reader->get(key, cache->now);
    const std::optional<TestCache::Copy> item = cache->get(key);
    ASSERT_TRUE(answer.is_certain && answer.item == item) << key;
    if (!item && GetParam().may_lose_items) model.erase(key);
    ASSERT_EQ(item.has_value(), model.contains(key)) << key;
    ASSERT_TRUE(!item || item->value == model[key]) << key;
  }

  Draws draws{1};
  const Xcache::Options options{TestCache::kHasher, 1, 0, GetParam().evicts, 20'000};
  Pages memory{(GetParam().mib + 1) * kMib};
  std::optional<TestCache> cache;
  std::optional<TestReader> reader;
  std::map<std::string, std::string> model;
};
INSTANTIATE_TEST_SUITE_P(, XcachePrefixModel,
                         testing::Values(PrefixTrial{2, true, 1200, false},
                                         PrefixTrial{2, false, 1200, false},
                                         PrefixTrial{2, true, 9000, true},
                                         PrefixTrial{16, true, 3000, false}));

TEST_P(XcachePrefixModel, HidesOlderItemsAndKeepsNewerOnesWhileTheyMove) {
  for (int half = 0; half < 2; ++half) {
    if (half == 1) (*cache)->grow(Tables::grown((*cache)->geometry(), memory.size()).value());
    reader.emplace(memory.data(), (*cache)->geometry());
    for (int i = 0; i < (kIsSanitized ? 12'000 : 60'000) && !HasFailure(); ++i) step();
    for (const std::string& key : listed_keys(*cache)) ASSERT_TRUE(model.contains(key)) << key;
  }
  sweep_all(*cache);
  EXPECT_TRUE((*cache)->prefixes().empty());
  for (size_t number = 0; number < GetParam().keys; ++number)
    check(std::to_string(1'000'000 + number));
  EXPECT_EQ(cache->stats().items, model.size());
  EXPECT_TRUE(GetParam().mib > 2 || cache->stats().moved_bytes != 0);
}

TEST(XcachePrefix, AFlushTouchesNoItemAndTheSweepGivesTheMemoryBack) {
  TestCache cache(16);
  fill_under(cache, "old:", 5000, 1000);
  const std::set<std::string> others = fill_under(cache, "other:", 100, 10);
  flush_prefix(cache, "old:");
  EXPECT_EQ(cache.stats().items, 5100U);
  EXPECT_EQ(listed_keys(cache), others);
  const size_t free_bytes = cache->free_bytes();
  sweep_all(cache);
  EXPECT_EQ(cache.stats().items, 100U);
  EXPECT_GT(cache->free_bytes(), free_bytes + 4 * kMib);
}

TEST(XcachePrefix, AnItemThatIsReadOftenDoesNotOutliveAFlushByStayingInItsSlab) {
  TestCache cache(2);
  const std::set<std::string> hot = fill_under(cache, "hot:", 300, 1000);
  for (const std::string& key : hot) cache.get(key);
  flush_prefix(cache, "hot:");
  fill_under(cache, "cold:", 2000, 1000);
  ASSERT_GT(cache.stats().evicted, 0U);
  for (const std::string& key : hot) ASSERT_FALSE(cache.get(key)) << key;
}

TEST(XcachePrefix, RefusesANewPrefixPastTheLimitUntilTheSweepHasRun) {
  TestCache cache(2);
  cache.set("last", "v");
  for (size_t number = 0; number < PrefixTable::kCapacity; ++number)
    flush_prefix(cache, std::to_string(number));
  EXPECT_EQ(cache->flush_prefix("last", cache.now), Xcache::PrefixFlush::kTooMany);
  EXPECT_TRUE(cache.get("last"));
  flush_prefix(cache, "7");
  sweep_all(cache);
  flush_prefix(cache, "last");
  EXPECT_FALSE(cache.get("last"));
}

TEST(XcachePrefix, AFullCacheThatMayNotEvictTakesAFlushAndThenNewItems) {
  const Pages memory(2 * kMib);
  TestCache cache(memory, {TestCache::kHasher, 1, 0, false, 1000});
  fill_under(cache, "old:", 3000, 1000);
  ASSERT_EQ(cache.set("refused", std::string(1000, 'v')), 0U);
  flush_prefix(cache, "old:");
  const std::set<std::string> keys = fill_under(cache, "new:", 1500, 1000);
  EXPECT_EQ(listed_keys(cache), keys);
}

TEST(XcachePrefix, AKillLeavesAFlushWhollyOrNotAtAll) {
  if (!kCanStepStores) GTEST_SKIP() << "stepping is written for x86-64 only";
  const Xcache::Options options{TestCache::kHasher, 1, 0};
  const Pages memory(kMib);
  const Pages scratch(kMib);
  TestCache cache(memory, options);
  const auto stop_at_each_store = [&](const std::function<void()>& act) {
    const std::set<std::string> before = listed_keys(cache);
    const StoreTrace trace(memory, act);
    const std::set<std::string> after = listed_keys(cache);
    bool has_happened = false;
    trace.replay([&](size_t stores, std::span<const std::byte> state) {
      if (kIsSanitized && stores % (trace.stores() / 40 + 1) != 0) return true;
      std::ranges::copy(state, scratch.begin());
      TestCache opened(scratch, options);
      has_happened |= listed_keys(opened) != before;
      sweep_all(opened);
      EXPECT_EQ(listed_keys(opened), has_happened ? after : before) << "after store " << stores;
      EXPECT_EQ(audit(scratch, *opened, opened.hasher).size(),
                (has_happened ? after : before).size());
      return !HasFailure();
    });
  };
  fill_under(cache, "b:", 20, 400);
  for (int round = 0; round < 2; ++round) {
    fill_under(cache, "a:", 30, 400);
    stop_at_each_store([&] { flush_prefix(cache, "a:"); });
    stop_at_each_store([&] { cache.set("a:1", "newer"); });
  }
  stop_at_each_store([&] { sweep_all(cache); });
}

TEST(XcachePrefix, DamageToAClosedCacheBringsNoFlushedItemBack) {
  const Xcache::Options options{TestCache::kHasher, 1, 0};
  const Pages memory(16 * kMib);
  const Tables tables(memory);
  std::set<std::string> kept;
  {
    TestCache cache(memory, options);
    fill_under(cache, "old:", 300, 1000);
    flush_prefix(cache, "old:");
    kept = fill_under(cache, "new:", 300, 1000);
  }
  write_checksums(tables, options.hasher);
  const std::vector<std::byte> closed(memory.begin(), memory.end());
  const auto keys_after_damage_to = [&](std::initializer_list<void*> places) {
    std::ranges::copy(closed, memory.begin());
    for (void* const place : places) *static_cast<std::byte*>(place) ^= std::byte{0x40};
    EXPECT_EQ(repair_by_checksums(tables, options.hasher), places.size() != 0);
    TestCache cache(memory, options);
    return listed_keys(cache);
  };
  const auto table = static_cast<uint32_t>(tables.shard(0).prefixes);
  EXPECT_EQ(keys_after_damage_to({}), kept);
  EXPECT_EQ(keys_after_damage_to({&tables.shard(0).checked_at}), kept);
  EXPECT_TRUE(keys_after_damage_to({tables.start_of(table)}).empty());
  EXPECT_TRUE(
      keys_after_damage_to({tables.start_of(table), &tables.shard(0), &tables.shard(1)}).empty());
}

TEST(XcachePrefix, ThreadsNeverFindAnItemFromBeforeAFlushNorLoseALaterOne) {
  TestCache cache(16, 3);
  const auto work = [&](const std::string& prefix) {
    Draws draws(prefix.size());
    for (int round = 0; round < 60 && !HasFailure(); ++round) {
      const std::set<std::string> keys = fill_under(cache, prefix, 100, draws.below(3000));
      for (size_t steps = draws.below(20); steps != 0; --steps) cache->sweep_flushed();
      for (const std::string& key : keys) ASSERT_TRUE(cache.get(key)) << key;
      flush_prefix(cache, prefix);
      for (const std::string& key : keys) ASSERT_FALSE(draws.one_in(4) && cache.get(key)) << key;
    }
  };
  const std::array threads{std::jthread(work, "a:"), std::jthread(work, "bb:"),
                           std::jthread(work, "ccc:")};
}

}  // namespace
}  // namespace xtypes
