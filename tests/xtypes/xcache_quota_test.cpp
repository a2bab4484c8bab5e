// A cache that may not evict.

#include <map>
#include <numeric>
#include <thread>

#include <gtest/gtest.h>
#include <rapidcheck/gtest.h>

#include "tests/draws.hpp"
#include "tests/xtypes/audit.hpp"
#include "tests/xtypes/test_cache.hpp"

namespace xtypes {
namespace {

std::string name_of(size_t number) { return std::to_string(1'000'000'000 + number); }

Xcache::Options without_evictions(unsigned writers = 1) {
  return {.hasher = TestCache::kHasher, .writers = writers, .first_cas = 0, .evicts = false};
}

// Adds keys from `first` on until one is refused, and returns that one's number.
size_t fill_up(TestCache& cache, const std::string& value, size_t first = 0) {
  while (cache.set(name_of(first), value) != 0) ++first;
  return first;
}

class XcacheFull : public testing::TestWithParam<size_t> {
 protected:
  const Pages memory{size_t{GetParam() < 100 ? 1U : 4U} << 20};
  TestCache cache{memory, without_evictions(2)};
  const std::string value = std::string(GetParam(), 'a');
  const size_t keys = fill_up(cache, value);
  Draws draws{GetParam()};
};

TEST_P(XcacheFull, HoldsEightyPercentWithTheCopyBeingStored) {
  const CacheStats stats = cache.stats();
  EXPECT_GT(stats.item_bytes + stats.index_bytes + 2 * value.size(), memory.size() / 5 * 4);
}

TEST_P(XcacheFull, AcceptsEveryOverwriteOfTheSameSize) {
  std::map<size_t, std::string> written;
  for (size_t step = 0; step < std::min<size_t>(3 * keys, 10'000); ++step) {
    const size_t key = draws.below(keys);
    ASSERT_NE(cache.set(name_of(key), written[key] = draws.bytes(value.size())), 0) << step;
  }
  for (size_t key = 0; key < keys; ++key)
    ASSERT_EQ(cache.get(name_of(key))->value, written.contains(key) ? written[key] : value);
  EXPECT_EQ(cache.set(name_of(keys), value), 0);
  audit(memory, *cache, cache.hasher);
}

TEST_P(XcacheFull, AcceptsOneNewItemForEachThatIsErased) {
  std::vector<size_t> held(keys);
  std::iota(held.begin(), held.end(), 0);
  for (size_t next = keys; next < keys + std::min<size_t>(2 * keys, 5000); ++next) {
    ASSERT_TRUE(cache.erase(name_of(std::exchange(held[draws.below(keys)], next))));
    ASSERT_NE(cache.set(name_of(next), value), 0) << next - keys;
  }
  EXPECT_EQ(cache.stats().items, keys);
}

// 465 leaves the longest tails in slabs of 16 KiB, and 483 is the shortest chain.
INSTANTIATE_TEST_SUITE_P(ValueSizes, XcacheFull,
                         testing::Values(0, 400, 465, 483, 3000, 16'000, 100'000, 1 << 20));

// It may refuse only an item that is new or has grown.
void run_against_a_map(TestCache& cache, Draws draws, size_t largest, int steps,
                       const std::function<bool(const std::string&)>& is_mine,
                       std::map<std::string, std::string>& model, size_t& refusals) {
  for (int step = 0; step < steps; ++step) {
    const std::string key = name_of(draws.below(3000));
    if (!is_mine(key)) continue;
    const auto old = model.find(key);
    if (draws.one_in(12)) {
      ASSERT_EQ(cache.erase(key), model.erase(key) != 0);
      continue;
    }
    const bool keeps_size = old != model.end() && draws.one_in(2);
    const std::string value =
        draws.bytes(keeps_size ? old->second.size() : draws.any_scale(largest));
    if (cache.set(key, value) != 0) {
      model[key] = value;
    } else {
      ASSERT_TRUE(old == model.end() || value.size() > old->second.size());
      ++refusals;
    }
  }
  for (const auto& [key, value] : model) ASSERT_TRUE(cache.get(key).value().value == value);
}

RC_GTEST_PROP(XcacheWithoutEvictions, AgreesWithAMapAcrossReopenings, (uint64_t seed)) {
  const Pages memory(*rc::gen::element<size_t>(1, 1, 4) << 20);
  const size_t largest = *rc::gen::element<size_t>(8000, 40'000, 300'000);
  std::map<std::string, std::string> model;
  size_t refusals = 0;
  for (unsigned run = 0; run < 3; ++run) {
    TestCache cache(memory, without_evictions(1 + run % 2));
    run_against_a_map(
        cache, Draws(seed + run), largest, kIsSanitized ? 400 : 1000, [](auto&) { return true; },
        model, refusals);
    RC_ASSERT(!testing::Test::HasFailure());
    RC_ASSERT(audit(memory, *cache, cache.hasher).size() == model.size());
  }
  RC_CLASSIFY(refusals != 0, "fills up");
}

TEST(XcacheWithoutEvictionsThreads, ShareTheHeadroom) {
  constexpr unsigned kWriters = 2;
  const Pages memory(4 << 20);
  TestCache cache(memory, without_evictions(kWriters));
  std::array<size_t, kWriters> refusals{};
  std::vector<std::jthread> threads;
  threads.reserve(kWriters);
  for (unsigned writer = 0; writer < kWriters; ++writer) {
    threads.emplace_back([&, writer] {
      std::map<std::string, std::string> model;
      run_against_a_map(
          cache, Draws(writer), 400'000, 8000,
          [&](const std::string& key) { return cache.writer_of(key) == writer; }, model,
          refusals.at(writer));
    });
  }
  threads.clear();
  EXPECT_GT(std::ranges::max(refusals), 0);
  EXPECT_EQ(cache.stats().evicted, 0);
  audit(memory, *cache, cache.hasher);
}

class XcacheQuota : public testing::Test {
 protected:
  const Pages memory{size_t{4} << 20};
  const std::string value = std::string(400, 'a');
  std::optional<TestCache> cache{std::in_place, memory, without_evictions()};
};

TEST_F(XcacheQuota, GivesBackTheHeadroomOfALargeItemThatIsGone) {
  const size_t usual = fill_up(*cache, value);
  (*cache)->flush_at(kNever, cache->now);
  ASSERT_NE(cache->set("large", std::string(1 << 20, 'b')), 0);
  const size_t beside = fill_up(*cache, value);
  EXPECT_LT(beside, usual / 2);
  cache->erase("large");
  EXPECT_EQ(fill_up(*cache, value, beside), usual);
}

TEST_F(XcacheQuota, FindsItsLargestItemAgainWhenReopened) {
  ASSERT_NE(cache->set("large", std::string(1 << 20, 'b')), 0);
  cache.emplace(memory, without_evictions());
  EXPECT_GT(fill_up(*cache, value), 3500);
  EXPECT_NE(cache->set("large", std::string(1 << 20, 'c')), 0);
}

TEST_F(XcacheQuota, CountsNeitherExpiredItemsNorTheirIndex) {
  for (size_t i = 0; cache->set("brief" + name_of(i), "", cache->now + 1) != 0;) ++i;
  ++cache->now;
  const size_t after_expiry = fill_up(*cache, value);
  (*cache)->flush_at(kNever, cache->now);
  EXPECT_GT(after_expiry, fill_up(*cache, value) * 99 / 100);
}

TEST_F(XcacheQuota, ErasesTheOldItemAtARefusalOnlyIfAsked) {
  fill_up(*cache, value);
  EXPECT_EQ(cache->set(name_of(0), value + value + value), 0);
  EXPECT_EQ(cache->get(name_of(0))->value, value);
  EXPECT_EQ(cache->set(name_of(0), value + value + value, kNever, 0, Xcache::IfFull::kEraseOld), 0);
  EXPECT_FALSE(cache->get(name_of(0)));
}

TEST_F(XcacheQuota, StopsOnlyGrowthAtALoweredLimit) {
  const size_t keys = fill_up(*cache, value);
  (*cache)->set_limit(2 << 20);
  cache->maintain();
  for (size_t key = 0; key < keys; ++key) ASSERT_NE(cache->set(name_of(key), value), 0);
  for (size_t key = 0; key < keys / 4; ++key) cache->erase(name_of(key));
  EXPECT_EQ(cache->set("new", value), 0);
  (*cache)->set_limit(4 << 20);
  EXPECT_NE(cache->set("new", value), 0);
}

TEST_F(XcacheQuota, LosesNoOverwriteInMemoryThatWasFilledWithEvictions) {
  cache.emplace(memory, Xcache::Options{TestCache::kHasher, 1, 0});
  for (size_t key = 0; key < 12'000; ++key) {
    cache->set(name_of(key), value);
    if (key < 20) cache->get(name_of(key));
  }
  cache.emplace(memory, without_evictions());
  const uint64_t items = cache->stats().items;
  Draws draws(1);
  for (int step = 0; step < 3000; ++step) {
    const std::string key = name_of(11'999 - draws.any_scale(8000));
    ASSERT_NE(cache->set(key, value, kNever, 0, Xcache::IfFull::kEraseOld), 0) << step;
  }
  EXPECT_EQ(audit(memory, **cache, cache->hasher).size(), items);
}

}  // namespace
}  // namespace xtypes
