// A Reader beside a writer. xcache_recovery_test.cpp has one at each store of the writer, and
// xcache_kill_test.cpp one beside real threads.

#include <sys/mman.h>

#include <gtest/gtest.h>

#include "tests/draws.hpp"
#include "tests/store_steps.hpp"
#include "tests/xtypes/test_cache.hpp"

namespace xtypes {
namespace {

using Version = std::optional<TestCache::Copy>;

// A cache whose Reader has the memory at another address, as in another process.
class XcacheRead : public testing::Test {
 protected:
  ~XcacheRead() override { ::munmap(view.data(), view.size()); }

  // Returns the item without marking it as read.
  Version peek(std::string_view key) {
    Version version;
    cache->with(key, [&](Shard&, uint64_t, Item item) {
      version = {"", item.flags(), item.expiry(), item.cas()};
      item.read_value([&](std::string_view piece) { version->value += piece; });
    });
    return version;
  }
  void open() { cache.emplace(memory, Xcache::Options{TestCache::kHasher, 1, 0}); }
  void SetUp() override { open(); }

  // Runs `write` after each load of a read in turn, each time from the present state. The read must
  // doubt, or give the version from before or from after.
  void interrupt_each_load(std::string_view key, const std::function<void()>& write) {
    const std::vector<std::byte> saved(memory.begin(), memory.end());
    for (size_t chosen = 0, loads = 1; chosen < loads && !HasFailure(); ++chosen) {
      std::ranges::copy(saved, memory.begin());
      open();
      const Version before = peek(key);
      ASSERT_TRUE(reader.get(key, cache->now).is_certain);
      TestReader::Answer answer{};
      loads = 0;
      step_accesses(
          {view}, [&] { answer = reader.get(key, cache->now); },
          [&](const Ranges&) {
            if (loads++ == chosen) write();
          });
      EXPECT_TRUE(!answer.is_certain || answer.item == before || answer.item == peek(key))
          << key << ", after load " << chosen;
    }
  }
  void fill(std::string_view prefix, size_t count, size_t value_size) {
    for (size_t i = 0; i < count; ++i)
      cache->set(std::string(prefix) + std::to_string(i), std::string(value_size, 'f'));
  }

  Draws draws{1};
  Pages memory{size_t{1} << 20};
  std::span<std::byte> view{
      static_cast<std::byte*>(::mremap(memory.data(), 0, memory.size(), MREMAP_MAYMOVE)),
      memory.size()};
  std::optional<TestCache> cache;
  TestReader reader{view};
};

TEST_F(XcacheRead, FindsNoFlushedItemThoughItIsSweptOutMeanwhile) {
  if (!kCanStepStores) GTEST_SKIP() << "stepping is written for x86-64 only";
  cache->set("old:key", "flushed");
  cache->set("other", "keeps the slab");
  ASSERT_EQ((*cache)->flush_prefix("old:", cache->now), Xcache::PrefixFlush::kDone);
  const std::vector<std::byte> saved(memory.begin(), memory.end());
  for (size_t chosen = 0, loads = 1; chosen < loads; ++chosen) {
    std::ranges::copy(saved, memory.begin());
    open();
    TestReader::Answer answer{};
    loads = 0;
    step_accesses(
        {view}, [&] { answer = reader.get("old:key", cache->now); },
        [&](const Ranges&) {
          if (loads++ != chosen) return;
          while ((*cache)->sweep_flushed()) continue;
        });
    ASSERT_FALSE(answer.item) << "after load " << chosen;
  }
}

class XcacheReadInterrupted : public XcacheRead, public testing::WithParamInterface<size_t> {
 protected:
  void SetUp() override {
    if (!kCanStepStores) GTEST_SKIP() << "stepping is written for x86-64 only";
    open();
    cache->set("key", draws.bytes(GetParam()), cache->now + 100, 7);
  }
};

TEST_P(XcacheReadInterrupted, ByASetAndTheReuseOfTheOldSlab) {
  interrupt_each_load("key", [&] {
    for (int i = 0; i < 3; ++i) cache->set("key", std::string(20'000, 'n'));
  });
}

TEST_P(XcacheReadInterrupted, ByAnEviction) {
  interrupt_each_load("key", [&] { fill("other", 300, 4000); });
}

TEST_P(XcacheReadInterrupted, ByAMoveToAnotherSlab) {
  cache->get("key");
  interrupt_each_load("key", [&] {
    fill("other", 300, 4000);
    EXPECT_TRUE(peek("key"));
    EXPECT_GT(cache->stats().moved_bytes, 0);
  });
}

TEST_P(XcacheReadInterrupted, ByAnAmendment) {
  interrupt_each_load("key", [&] { cache->amend("key", {cache->now + 5, kStale, true}); });
}

TEST_P(XcacheReadInterrupted, ByAFlushOrAFormatting) {
  interrupt_each_load("key", [&] {
    (*cache)->flush_at(kNever, cache->now);
    fill("other", 20, 4000);
  });
  cache->set("key", draws.bytes(GetParam()));
  interrupt_each_load("key", [&] {
    CacheHeader::of(memory).discard();
    cache.emplace(memory, Xcache::Options{TestCache::kHasher, 1, 1'000'000});
    fill("other", 20, 4000);
  });
}

INSTANTIATE_TEST_SUITE_P(ValueSize, XcacheReadInterrupted, testing::Values(300, 1500));

TEST_F(XcacheRead, NeverMissesAnItemWhoseIndexEntryMoves) {
  if (!kCanStepStores) GTEST_SKIP() << "stepping is written for x86-64 only";
  fill("stays", 12, 0);
  const std::vector<std::byte> small(memory.begin(), memory.end());
  for (size_t i = 0; i < (kIsSanitized ? 2U : 12U); ++i) {
    const std::string key = "stays" + std::to_string(i);
    std::ranges::copy(small, memory.begin());
    interrupt_each_load(key, [&] { fill("goes", 5000, 0); });
    for (size_t gone = 0; gone < 5000; ++gone) cache->erase("goes" + std::to_string(gone));
    interrupt_each_load(key, [&] { cache->maintain(); });
  }
}

TEST_F(XcacheRead, FindsTheSmallestItemAtTheVeryEndOfTheMemory) {
  const Records records = Tables(memory).records(0);
  std::string last;
  for (uint32_t i = 0; last.empty(); ++i) {
    ASSERT_LT(i, 1'000'000);
    const std::string key(reinterpret_cast<const char*>(&i), sizeof i);
    cache->set(key, "");
    if (i % 2 == 0) cache->get(key);  // Survivors move to the spare, which is the last slab.
    const RecordHeader header = records.header(records.ref_at(memory.size() - 16));
    if (header.is_short() && !header.dead)
      last = Item(records, records.ref_at(memory.size() - 16)).key();
  }
  EXPECT_TRUE(reader.get(last, cache->now).item);
}

TEST_F(XcacheRead, DoubtsAnExpiredItemAndAFlushThatIsDue) {
  cache->set("brief", "v", cache->now + 1);
  cache->set("key", "v");
  (*cache)->flush_at(cache->now + 5, cache->now);
  EXPECT_TRUE(reader.get("brief", cache->now).item);
  EXPECT_FALSE(reader.get("brief", cache->now + 1).is_certain);
  EXPECT_TRUE(reader.get("key", cache->now + 4).item);
  EXPECT_FALSE(reader.get("key", cache->now + 5).is_certain);
}

TEST_F(XcacheRead, DoubtsWhileAnItemIsDroppedForItsOwnReplacement) {
  cache->set("key", std::string(600'000, 'o'));
  const NewItem item{cache->hasher("key"), "key", 600'000, 0, kNever};
  const Shard::Reservation room = (*cache)->reserve(item, cache->now);
  ASSERT_FALSE((*cache)->shard_of(item.hash).find(item.hash, "key", cache->now));
  EXPECT_FALSE(reader.get("key", cache->now).is_certain);
}

TEST_F(XcacheRead, DoubtsACacheWithAnotherHashSeed) {
  CacheHeader::of(memory).discard();
  cache.emplace(memory, Xcache::Options{{xseg::hash_key, 8}, 1, 0}).set("key", "v");
  EXPECT_FALSE(reader.get("key", cache->now).is_certain);
}

TEST_F(XcacheRead, StaysWithinMemoryThatHoldsGarbage) {
  fill("k", 200, 2000);
  const Tables tables(memory);
  size_t hits = 0;
  for (int round = 0; round < 100; ++round) {
    for (int i = 0; i < 2000; ++i)
      memory[tables.bytes() + draws.below(memory.size() - tables.bytes())] =
          static_cast<std::byte>(draws.below(256));
    static_cast<std::byte*>(tables.index_state(0))[draws.below(64)] ^=
        static_cast<std::byte>(round / 50 * 0x41);
    for (size_t i = 0; i < 200; ++i)
      hits += reader.get("k" + std::to_string(i), cache->now).item ? 1U : 0U;
  }
  EXPECT_GT(hits, 0);
  EXPECT_LT(hits, 100 * 200);
}

TEST_F(XcacheRead, AMarkCountsAsAReadOfItsItemAndOnlyProtectsAReplacement) {
  const auto mark_of = [&](std::string_view key) {
    return ReadMark{cache->hasher(key), static_cast<uint32_t>(cache->set(key, "old")),
                    cache->now + 9};
  };
  std::array marks{mark_of("kept"), mark_of("replaced"), mark_of("erased")};
  cache->set("replaced", "new");
  cache->erase("erased");
  (*cache)->mark_reads(marks);
  const auto state_of = [&](std::string_view key) {
    std::tuple<int, int, Seconds> state;
    cache->with(key, [&](Shard&, uint64_t, Item item) {
      state = {item.reads(), item.marks(), item.last_access(cache->now)};
    });
    return state;
  };
  EXPECT_EQ(state_of("kept"), std::tuple(1, int{kFetched}, cache->now + 9));
  EXPECT_EQ(state_of("replaced"), std::tuple(1, 0, cache->now));
}

}  // namespace
}  // namespace xtypes
