// Damages a closed cache, repairs it, and goes on using it.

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

// A full cache of two shards, with small items, chains, dead records and both generations.
class XcacheDamaged : public testing::Test {
 protected:
  static constexpr int kRounds = kIsSanitized ? 25 : 200;

  XcacheDamaged() {
    TestCache cache(memory, options);
    use(cache, 12'000);
    stored = audit(memory, *cache, cache.hasher);
    write_checksums(tables, cache.hasher);
    std::ranges::copy(memory, closed.begin());
  }

  void use(TestCache& cache, int steps) {
    for (int step = 0; step < steps; ++step) {
      const std::string key = std::to_string(draws.below(20'000));
      const size_t size = draws.one_in(200) ? draws.below(40'000) : draws.below(1000);
      cache.set(key, draws.bytes(size), draws.one_in(3) ? cache.now + 100 : kNever);
      cache.get(std::to_string(draws.below(20'000)));
    }
  }

  // The tables and the index are a small part of the memory, so they get extra attention.
  size_t any_place() {
    if (draws.one_in(3)) return draws.between(sizeof(CacheHeader), tables.bytes() - 1);
    if (draws.one_in(2)) return draws.between(sizeof(CacheHeader), memory.size() - 1);
    std::vector<uint32_t> pages;
    Tables(closed).for_each_index_page(draws.one_in(2), [&](uint32_t n) { pages.push_back(n); });
    return pages.at(draws.below(pages.size())) * slab_bytes + draws.below(slab_bytes);
  }
  void flip_a_bit(size_t at) { memory[at] ^= std::byte{1} << draws.below(8); }
  void damage() {
    const size_t at = any_place();
    const std::span<std::byte> range =
        memory.subspan(at, std::min(memory.size() - at, 1 + draws.any_scale(20'000)));
    if (draws.one_in(2)) {
      flip_a_bit(at);
    } else if (draws.one_in(3)) {
      std::ranges::fill(range, std::byte{0});
    } else if (draws.one_in(2)) {
      draws.bytes(range.size()).copy(reinterpret_cast<char*>(range.data()), range.size());
    } else {  // A write that went to the wrong place.
      const size_t from = draws.below((memory.size() - range.size()) / 4096) * 4096 + at % 4096;
      std::copy_n(&closed[std::min(from, memory.size() - range.size())], range.size(),
                  range.data());
    }
  }
  void restore() { std::ranges::copy(closed, memory.begin()); }

  std::vector<ItemSnapshot> items_left() {
    return audit(memory, Xcache(memory, options), options.hasher);
  }
  bool were_all_stored(const std::vector<ItemSnapshot>& items) const {
    return std::ranges::all_of(items, [&](const ItemSnapshot& item) {
      const auto at = std::ranges::lower_bound(stored, item.key_hash, {}, &ItemSnapshot::key_hash);
      return at != stored.end() && *at == item;
    });
  }
  void go_on_using() {
    TestCache cache(memory, options);
    use(cache, 300);
    cache.now += 200;
    cache.maintain();
    audit(memory, *cache, cache.hasher);
  }

  const Xcache::Options options{TestCache::kHasher, 1, 0};
  const Pages memory{size_t{4} << 20};
  const Pages closed{memory.size()};
  const Tables tables{memory};
  const size_t slab_bytes = tables.geometry().slab_bytes();
  Draws draws{1};
  std::vector<ItemSnapshot> stored;
};

TEST_F(XcacheDamaged, IsNotReportedWhereThereIsNone) {
  EXPECT_FALSE(repair_by_checksums(tables, options.hasher));
  EXPECT_TRUE(std::ranges::equal(memory, closed));
  EXPECT_FALSE(repair_by_structure(tables, options.hasher));
  EXPECT_TRUE(items_left() == stored);
  go_on_using();
}

TEST_F(XcacheDamaged, KeepsOnlyItemsThatAreAsTheyWereStored) {
  for (int round = 0; round < kRounds; ++round, restore()) {
    for (size_t count = 1 + draws.any_scale(30); count != 0; --count) damage();
    const bool is_reported = repair_by_checksums(tables, options.hasher);
    const std::vector<ItemSnapshot> left = items_left();
    ASSERT_TRUE(were_all_stored(left)) << round;
    ASSERT_TRUE(is_reported || left.size() == stored.size()) << round;
    go_on_using();
  }
}

TEST_F(XcacheDamaged, LosesNoMoreThanASlabToAFlippedBit) {
  for (int round = 0; round < kRounds; ++round, restore()) {
    flip_a_bit(any_place());
    repair_by_checksums(tables, options.hasher);
    ASSERT_LT(stored.size() - items_left().size(), 70) << round;
  }
}

TEST_F(XcacheDamaged, LosesNothingWithItsIndexAndItsShardsStates) {
  const uint64_t highest = tables.highest_cas();
  for (unsigned shard = 0; shard < 2; ++shard) {
    tables.for_each_index_page(shard, [&](uint32_t page) {
      std::fill_n(tables.start_of(page), slab_bytes, std::byte{7});
    });
  }
  std::ranges::fill(
      memory.first(tables.bytes()).subspan(Tables::offset_of_shard(tables.geometry(), 0)),
      std::byte{0xff});
  EXPECT_TRUE(repair_by_checksums(tables, options.hasher));
  EXPECT_TRUE(items_left() == stored);
  EXPECT_GT(TestCache(memory, options).set("new", ""), highest);
}

TEST_F(XcacheDamaged, TakesNothingFromAnEarlierClose) {
  {
    TestCache cache(memory, options);
    for (int key = 0; key < 20'000; ++key) cache.erase(std::to_string(key));
    cache.set("new", "");
  }
  write_checksums(tables, options.hasher);
  std::ranges::copy(closed.subspan(sizeof(CacheHeader)), &memory[sizeof(CacheHeader)]);
  EXPECT_TRUE(repair_by_checksums(tables, options.hasher));
  EXPECT_TRUE(items_left().empty());
}

TEST_F(XcacheDamaged, IsSoundAgainEvenWithoutChecksums) {
  for (int round = 0; round < kRounds; ++round, restore()) {
    for (size_t count = 1 + draws.any_scale(300); count != 0; --count) damage();
    repair_by_structure(tables, options.hasher);
    // The audit takes a damaged CAS for one that was never issued.
    for (unsigned shard = 0; shard < 2; ++shard) tables.shard(shard).last_cas = UINT64_MAX;
    const uint64_t floor = tables.header().cas_floor;
    ASSERT_NO_THROW(items_left()) << round;
    for (unsigned shard = 0; shard < 2; ++shard) tables.shard(shard).last_cas = floor;
    TestCache cache(memory, options);
    use(cache, 1000);
    cache.now += 200;
    cache.maintain();
  }
}

TEST_F(XcacheDamaged, IsRepairedAgainAfterAKillInTheRepair) {
  if (!kCanStepStores) GTEST_SKIP() << "stepping is written for x86-64 only";
  {
    TestCache cache(memory, options);
    cache->flush_at(kNever, cache.now);
    use(cache, 150);
    cache.set("chain", draws.bytes(50'000));
    stored = audit(memory, *cache, cache.hasher);
    write_checksums(tables, cache.hasher);
    cache.with("chain", [](Shard&, uint64_t, Item item) { ++item.first_piece().back(); });
  }
  const StoreTrace trace(memory, [&] { repair_by_checksums(tables, options.hasher); });
  trace.replay([&](size_t stores, std::span<const std::byte> state) {
    if (stores % (kIsSanitized ? 23 : 3) != 0) return true;
    std::ranges::copy(state, memory.begin());
    repair_by_checksums(tables, options.hasher);
    const std::vector<ItemSnapshot> left = items_left();
    EXPECT_TRUE(were_all_stored(left) && left.size() > stored.size() / 2) << stores;
    return !HasFailure();
  });
}

}  // namespace
}  // namespace xtypes
