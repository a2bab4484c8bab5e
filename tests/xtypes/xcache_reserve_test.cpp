// A cache with memory that is reserved for key prefixes.

#include <map>
#include <set>
#include <thread>

#include <gtest/gtest.h>
#include <rapidcheck/gtest.h>

#include "tests/draws.hpp"
#include "tests/store_steps.hpp"
#include "tests/xtypes/audit.hpp"
#include "tests/xtypes/store_trace.hpp"
#include "tests/xtypes/test_cache.hpp"

namespace xtypes {
namespace {

using Reserves = std::vector<PrefixReserve>;

constexpr size_t kLargestReserved = 40'000;

Xcache::Options reserving(const Reserves& reserves, unsigned writers = 1, bool evicts = true) {
  return {.hasher = TestCache::kHasher,
          .writers = writers,
          .first_cas = 0,
          .evicts = evicts,
          .largest_value = kLargestReserved,
          .reserves = ReserveTable(reserves)};
}

// Returns "" for none.
std::string longest_match(const Reserves& reserves, std::string_view key) {
  std::string longest;
  for (const PrefixReserve& each : reserves) {
    if (key.starts_with(each.prefix) && each.prefix.size() > longest.size()) longest = each.prefix;
  }
  return longest;
}

RC_GTEST_PROP(ReserveTable, FindsTheLongestPrefix, ()) {
  const auto word = rc::gen::resize(
      6, rc::gen::nonEmpty(rc::gen::container<std::string>(rc::gen::element('a', 'b', '\xff'))));
  Reserves reserves;
  for (const std::string& prefix :
       *rc::gen::resize(12, rc::gen::container<std::set<std::string>>(word)))
    reserves.push_back({prefix, 1});
  const ReserveTable table(reserves);
  for (const std::string& key : *rc::gen::container<std::vector<std::string>>(30, word)) {
    const std::optional<unsigned> found = table.find(key);
    RC_ASSERT((found ? table[*found].prefix : "") == longest_match(reserves, key));
  }
}

// Knows which items the cache has, since as its lower tier it hears of each eviction.
class ReserveModel final : public LowerTier {
 public:
  struct Entry {
    std::string value;
    Seconds expiry;
  };

  explicit ReserveModel(Geometry geometry) : geometry_(geometry) {}

  void use(Reserves reserves) {
    reserves_ = std::move(reserves);
    totals_.clear();
    for (const auto& [key, entry] : entries_) add(key, entry);
  }
  const std::map<std::string, Entry>& entries() const { return entries_; }
  void set(const std::string& key, Entry entry) {
    erase(key);
    add(key, entries_[key] = std::move(entry));
  }
  void erase(const std::string& key) {
    const auto found = entries_.find(key);
    if (found == entries_.end()) return;
    Total& total = totals_[longest_match(reserves_, key)];
    total.bytes -= charge(key, found->second);
    --total.items;
    entries_.erase(found);
  }
  void erase_if(const std::function<bool(const Entry&)>& matches) {
    for (auto at = entries_.begin(); at != entries_.end();) {
      if (const auto each = at++; matches(each->second)) erase(std::string(each->first));
    }
  }

  // The cache must have counted its items, and swept out those that have expired.
  void expect_figures_of(const Xcache& cache) {
    const std::vector<ReserveStats> all = cache.reserve_stats();
    EXPECT_EQ(all.size(), reserves_.size());
    for (const ReserveStats& stats : all) {
      const Total& total = totals_[std::string(stats.prefix)];
      EXPECT_EQ(stats.used_bytes, total.bytes) << stats.prefix;
      EXPECT_EQ(stats.items, total.items) << stats.prefix;
      EXPECT_EQ(stats.evicted, total.evicted) << stats.prefix;
    }
  }

  bool insert(uint64_t /*hash*/, Item item) override {
    const std::string prefix = longest_match(reserves_, item.key());
    if (!prefix.empty()) {
      EXPECT_GT(totals_[prefix].bytes,
                std::ranges::find(reserves_, prefix, &PrefixReserve::prefix)->bytes)
          << item.key() << " was evicted";
      ++reserved_evictions;
    }
    ++totals_[prefix].evicted;
    erase(std::string(item.key()));
    return false;
  }
  void forget(uint64_t /*hash*/) override {}
  void clear(unsigned /*shard*/) override {}
  void for_each_at(unsigned /*shard*/, uint32_t /*bucket*/,
                   const std::function<void(uint64_t, WideRef)>& /*visit*/) const override {}
  bool has_room() const override { return true; }

  size_t reserved_evictions = 0;

 private:
  struct Total {
    size_t bytes = 0;
    size_t items = 0;
    size_t evicted = 0;
  };

  size_t charge(const std::string& key, const Entry& entry) const {
    return geometry_.footprint(20 + key.size() + entry.value.size()) + 10;
  }
  void add(const std::string& key, const Entry& entry) {
    Total& total = totals_[longest_match(reserves_, key)];
    total.bytes += charge(key, entry);
    ++total.items;
  }

  Geometry geometry_;
  Reserves reserves_;
  std::map<std::string, Entry> entries_;
  std::map<std::string, Total> totals_;
};

constexpr auto kTeams = std::to_array<std::string_view>({"a", "ab", "abc", "b", "c"});

// Some of the teams get reserves, which often add up to `most`.
Reserves draw_reserves(Draws& draws, size_t most) {
  Reserves reserves;
  for (const std::string_view team : kTeams) {
    if (draws.one_in(3) || most < 2048) continue;
    reserves.push_back({std::string(team), draws.one_in(5) ? most : draws.between(1024, most / 2)});
    most -= reserves.back().bytes;
  }
  return reserves;
}

void take_random_step(TestCache& cache, ReserveModel& model, Draws& draws, size_t busy_team) {
  const size_t team = draws.one_in(3) ? draws.below(kTeams.size()) : busy_team;
  const std::string key = std::string(kTeams.at(team)) + std::to_string(draws.any_scale(20'000));
  const auto known = model.entries().find(key);
  const bool is_live =
      known != model.entries().end() && !has_expired(known->second.expiry, cache.now);
  if (const size_t kind = draws.below(100); kind < 25) {
    const std::optional<TestCache::Copy> copy = cache.get(key);
    ASSERT_EQ(copy.has_value(), is_live) << key;
    ASSERT_TRUE(!copy || copy->value == known->second.value) << key;
  } else if (kind < 29) {
    ASSERT_EQ(cache.erase(key), is_live) << key;
    model.erase(key);
  } else if (kind < 32 && is_live) {
    ReserveModel::Entry entry{known->second.value, cache.now + 500};
    if (cache.touch(key, entry.expiry)) model.set(key, std::move(entry));
  } else {
    ReserveModel::Entry entry{
        draws.bytes(draws.below(draws.one_in(8) ? kLargestReserved : 500)),
        draws.one_in(8) ? cache.now + static_cast<Seconds>(draws.between(1, 300)) : kNever};
    if (cache.set(key, entry.value, entry.expiry) != 0) model.set(key, std::move(entry));
  }
}

void settle(TestCache& cache, ReserveModel& model) {
  // Each expired item is swept within a minute.
  cache.now += 1000;
  cache.maintain();
  model.erase_if([](const auto& entry) { return entry.expiry != kNever; });
  EXPECT_FALSE(cache->is_counting_reserves());
  model.expect_figures_of(*cache);
}

class XcacheReservesModel : public testing::TestWithParam<uint64_t> {};

// Each run has other reserves, and works for a while before it has counted the items.
TEST_P(XcacheReservesModel, EvictsNothingWithinAReserveAndCountsExactly) {
  Draws draws(GetParam());
  const size_t first_bytes = GetParam() % 4 == 3 ? 4 * kMib : kMib;
  const Pages memory(first_bytes + kMib);
  ReserveModel model(Geometry::of(first_bytes));
  size_t reserved_evictions = 0;
  for (unsigned run = 0; run < 6 && !HasFailure(); ++run) {
    const unsigned writers = 1 + run % 2;
    const Reserves reserves =
        run == 1
            ? Reserves{}
            : draw_reserves(draws, Xcache::most_reserved(first_bytes, kLargestReserved, writers));
    TestCache cache(memory.first(run == 0 ? first_bytes : memory.size()),
                    reserving(reserves, writers));
    cache.now += 10'000 * run;
    cache->set_limit(cache->memory_bytes());
    cache->attach(&model);
    model.use(reserves);
    for (unsigned phase = 0; phase < 5; ++phase) {
      const size_t busy_team = draws.below(kTeams.size());
      for (unsigned step = 0; step < first_bytes / 2000 && !HasFailure(); ++step) {
        take_random_step(cache, model, draws, busy_team);
        if (draws.one_in(30)) cache->maintain(step % writers, ++cache.now);
        if (draws.one_in(30)) cache->reclaim_ahead(cache.now);
      }
      if (draws.one_in(3)) settle(cache, model);
      if (draws.one_in(6)) cache->set_limit(cache->lowest_limit(kLargestReserved));
      if (run == 4 && phase == 0)
        cache->grow(Tables::grown(cache->geometry(), memory.size()).value());
      if (!draws.one_in(20)) continue;
      cache->flush_at(kNever, cache.now);
      model.erase_if([](const auto&) { return true; });
    }
    settle(cache, model);
    EXPECT_EQ(audit(memory, *cache, cache.hasher).size(), model.entries().size());
    reserved_evictions = model.reserved_evictions;
  }
  EXPECT_GT(reserved_evictions, 0);
}

INSTANTIATE_TEST_SUITE_P(Seeds, XcacheReservesModel,
                         testing::Range<uint64_t>(0, kIsSanitized ? 2 : 12));

class XcacheReserves : public testing::Test {
 protected:
  static std::string key_of(std::string_view prefix, size_t number) {
    return std::string(prefix) + std::to_string(1'000'000 + number);
  }
  void open(size_t mib, const Xcache::Options& options) {
    memory.emplace(mib * kMib);
    cache.emplace(*memory, options).maintain();
  }
  void write(std::string_view prefix, size_t first, size_t end) {
    for (size_t i = first; i < end; ++i) ASSERT_NE(cache->set(key_of(prefix, i), value), 0);
  }
  // This does not count as a read.
  size_t held(std::string_view prefix, size_t first, size_t end) {
    size_t count = 0;
    for (size_t i = first; i < end; ++i)
      count += cache->with(key_of(prefix, i), [](Shard&, uint64_t, Item) {}) ? 1U : 0U;
    return count;
  }

  std::optional<Pages> memory;
  std::optional<TestCache> cache;
  std::string value = std::string(960, 'v');  // With its key, an item is charged 1,000 bytes or so.
};

TEST_F(XcacheReserves, LetOthersUseWhatTheyLeave) {
  open(4, reserving({{"a", 2 * kMib}}));
  write("b", 0, 8000);
  EXPECT_GT(held("b", 0, 8000), 3400);
  write("a", 0, 2000);
  write("b", 8000, 16'000);
  EXPECT_EQ(held("a", 0, 2000), 2000);
  EXPECT_EQ(held("b", 15'000, 16'000), 1000);
}

TEST_F(XcacheReserves, CompeteOnEqualTermsBeyondTheirSize) {
  open(4, reserving({{"a", 100'000}}));
  for (size_t i = 0; i < 5000; ++i) {
    write("a", i, i + 1);
    write("b", i, i + 1);
  }
  EXPECT_NEAR(static_cast<double>(held("a", 0, 5000)), static_cast<double>(held("b", 0, 5000)), 20);
}

// The others write so much that each item is due for eviction long before its reserve is full.
TEST_F(XcacheReserves, EvictTheirOwnOldestThatWereNotRead) {
  open(4, reserving({{"a", 1'000'000}}));
  for (size_t i = 0; i < 2500; ++i) {
    write("a", i, i + 1);
    write("b", 10 * i, 10 * i + 10);
    if (i % 100 != 0) continue;
    ASSERT_TRUE(cache->get(key_of("a", 0)));
    ASSERT_TRUE(cache->get(key_of("b", 0)));
  }
  EXPECT_EQ(held("a", 1600, 2500), 900);
  EXPECT_EQ(held("a", 1, 1400), 0);
}

TEST_F(XcacheReserves, BoundTheWorkOfAStoreBehindALongRunOfReservedItems) {
  static size_t hashes = 0;  // One for each item that an eviction looks at.
  Xcache::Options options =
      reserving({{"a", Xcache::most_reserved(64 * kMib, kLargestReserved, 1)}});
  options.hasher.function = [](std::string_view key, uint64_t seed) {
    ++hashes;
    return xseg::hash_key(key, seed);
  };
  open(64, options);
  value.resize(1990);  // A slab holds 32, and these fill 720 slabs.
  write("a", 0, 23'000);
  size_t most = 0;
  for (size_t i = 0; i < 12'000; ++i) {
    hashes = 0;
    write("b", i, i + 1);
    most = std::max(most, hashes);
  }
  EXPECT_LT(most, 300 * 32);
  EXPECT_GT(cache->stats().evicted, 0);
  EXPECT_EQ(held("a", 0, 23'000), 23'000);
}

TEST_F(XcacheReserves, GiveWayOnlyIfNothingElseIsLeft) {
  Xcache::Options options = reserving({{"a", 2 * kMib}});
  options.pages.reserve = [](size_t offset, size_t bytes) { return offset + bytes <= kMib; };
  open(4, options);
  write("b", 0, 500);
  write("a", 0, 3000);
  EXPECT_EQ(held("b", 0, 500), 0);
  EXPECT_EQ(held("a", 2300, 3000), 700);
  write("b", 500, 1000);
  EXPECT_EQ(held("b", 999, 1000), 1);
}

TEST_F(XcacheReserves, AreOnlyCountedInACacheThatMayNotEvict) {
  open(1, reserving({{"a", 500'000}}, 1, false));
  write("a", 0, 100);
  Draws draws(1);
  for (size_t i = 0; cache->set(key_of("b", i), value) != 0; ++i) write("a", draws.below(100), 100);
  EXPECT_EQ(cache->stats().evicted, 0);
  EXPECT_EQ((*cache)->reserve_stats().at(0).items, 100);
}

TEST_F(XcacheReserves, KeepTheirItemsThroughAKillWhileASlabIsSeparated) {
  if (!kCanStepStores) GTEST_SKIP() << "stepping is written for x86-64 only";
  const Xcache::Options options = reserving({{"a", 600'000}});
  open(1, options);
  value.resize(400);
  for (size_t i = 0; cache->stats().evicted == 0; ++i) {
    for (const std::string_view prefix : {"a", "hot", "cold"}) write(prefix, i, i + 1);
    cache->get(key_of("hot", i));
  }
  const ReserveStats before = (*cache)->reserve_stats().at(0);
  const uint64_t moved = cache->stats().moved_bytes;
  const StoreTrace trace(*memory, [&] { write("cold", 5000, 5050); });
  ASSERT_GT(cache->stats().moved_bytes, moved + 16'384);  // So both kinds took a spare.
  const Pages scratch(kMib);
  trace.replay([&](size_t stores, std::span<const std::byte> state) {
    if (stores % (trace.stores() / (kIsSanitized ? 20 : 300) + 1) != 0) return true;
    std::ranges::copy(state, scratch.begin());
    TestCache reopened(scratch, options);
    reopened.maintain();
    audit(scratch, *reopened, reopened.hasher);
    EXPECT_EQ(reopened->reserve_stats().at(0).used_bytes, before.used_bytes) << stores;
    return !HasFailure();
  });
}

TEST_F(XcacheReserves, HoldWhileOtherThreadsFloodTheCache) {
  open(8, reserving({{"a", 2 * kMib}, {"b", 2 * kMib}}, 3));
  write("a", 0, 2080);  // Just under its size.
  std::vector<std::jthread> threads;
  threads.emplace_back([&] { write("c", 0, 15'000); });
  threads.emplace_back([&] { write("b", 0, 6000); });
  threads.emplace_back([&] {
    for (size_t i = 0; i < 6000; ++i) write("a", i % 1000, i % 1000 + 1);
  });
  threads.clear();
  write("c", 15'000, 25'000);
  EXPECT_EQ(held("a", 0, 2080), 2080);
  const std::vector<ReserveStats> stats = (*cache)->reserve_stats();
  EXPECT_EQ(stats.at(0).evicted, 0);
  EXPECT_EQ(stats.at(1).items, held("b", 0, 6000));
  EXPECT_EQ(stats.at(1).items + stats.at(1).evicted, 6000);
  EXPECT_GT(stats.at(1).used_bytes, 2 * kMib - 4000);
  audit(*memory, **cache, cache->hasher);
}

// Little else fits, so the threads often find only reserved items and those that are being
// replaced.
TEST_F(XcacheReserves, HoldAtTheirMostWhileThreadsReplaceTheLargestValues) {
  constexpr size_t kLargest = 400'000;
  constexpr unsigned kWriters = 3;
  const size_t most = Xcache::most_reserved(8 * kMib, kLargest, kWriters);
  Xcache::Options options = reserving({{"a", most}}, kWriters);
  options.largest_value = kLargest;
  open(8, options);
  write("a", 0, most / 1000);
  std::vector<std::jthread> threads;
  threads.reserve(kWriters);
  for (unsigned writer = 0; writer < kWriters; ++writer) {
    threads.emplace_back([&, writer] {
      const std::string large(kLargest, 'l');
      Draws draws(writer);
      for (int step = 0; step < (kIsSanitized ? 100 : 1000); ++step) {
        const std::string key = key_of("b", writer + kWriters * draws.any_scale(15));
        cache->set(key, large);
        draws.one_in(4) ? void(cache->erase(key)) : void(cache->get(key));
        (*cache)->reclaim_ahead(cache->now);
      }
    });
  }
  threads.clear();
  EXPECT_GT(cache->stats().evicted, 0);
  EXPECT_EQ(held("a", 0, most / 1000), most / 1000);
  audit(*memory, **cache, cache->hasher);
}

}  // namespace
}  // namespace xtypes
