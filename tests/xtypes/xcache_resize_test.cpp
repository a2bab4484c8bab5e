// A cache that grows, and one whose memory has pages only where it has reserved them.

#include <sys/mman.h>

#include <atomic>
#include <cstring>
#include <system_error>
#include <thread>

#include <gtest/gtest.h>

#include "tests/draws.hpp"
#include "tests/xtypes/audit.hpp"
#include "tests/xtypes/store_trace.hpp"
#include "tests/xtypes/test_cache.hpp"
#include "xtypes/xcache/checksums.hpp"
#include "xtypes/xcache/repair.hpp"

namespace xtypes {
namespace {

std::string value_of(size_t number) {
  std::string value(number % 100 == 0 ? 5000 : 900, static_cast<char>('a' + number % 26));
  return value;
}

// Returns how many of the items were accepted.
size_t fill(TestCache& cache, size_t first, size_t end) {
  size_t stored = 0;
  for (size_t i = first; i < end; ++i)
    stored += cache.set(std::to_string(i), value_of(i)) ? 1U : 0U;
  return stored;
}

void grow(TestCache& cache, size_t bytes) {
  cache->grow(Tables::grown(cache->geometry(), bytes).value_or(Geometry{}));
}

// The parameter is whether the cache evicts.
class XcacheResized : public testing::TestWithParam<bool> {
 protected:
  XcacheResized() { std::ranges::fill(memory.subspan(4 * kMib), std::byte{0xa5}); }

  std::vector<ItemSnapshot> items() { return audit(memory, *cache, cache.hasher); }

  const Xcache::Options options{TestCache::kHasher, 1, 0, GetParam(), 5000};
  const Pages memory{12 * kMib};
  TestCache cache{memory.first(4 * kMib), options};
};
INSTANTIATE_TEST_SUITE_P(, XcacheResized, testing::Bool());

TEST_P(XcacheResized, KeepsItsItemsAndUsesAllNewMemory) {
  size_t next = 5000;
  fill(cache, 0, next);
  for (const size_t mib : {5U, 12U}) {
    const std::vector<ItemSnapshot> before = items();
    const size_t more = (mib * kMib - cache->memory_bytes()) / 1150;
    grow(cache, mib * kMib);
    EXPECT_EQ(cache->limit(), mib * kMib);
    EXPECT_TRUE(items() == before);
    fill(cache, next, next + more);
    next += more;
    EXPECT_EQ(items().size(), before.size() + more);
  }
  fill(cache, next, next + 4000);
  const std::vector<ItemSnapshot> full = items();
  EXPECT_LT(full.size(), next + 4000);
  EXPECT_TRUE(audit(memory, Xcache(memory, options), cache.hasher) == full);
}

TEST_P(XcacheResized, IsReadOnlyWithItsNewGeometry) {
  fill(cache, 0, 100);
  TestReader old(memory.data(), cache->geometry());
  ASSERT_TRUE(old.get("7", cache.now).item);
  grow(cache, 8 * kMib);
  EXPECT_FALSE(old.get("7", cache.now).is_certain);
  EXPECT_EQ(TestReader(memory.data(), cache->geometry()).get("7", cache.now).item, cache.get("7"));
}

TEST_P(XcacheResized, HasChecksumsAndCanBeRepaired) {
  grow(cache, 8 * kMib);
  fill(cache, 0, 6000);
  const std::vector<ItemSnapshot> before = items();
  const Tables tables(memory);
  write_checksums(tables, cache.hasher);
  EXPECT_FALSE(repair_by_checksums(tables, cache.hasher));
  std::memset(tables.index_state(0), 0xff, 64);
  size_t reserved = 0;
  EXPECT_TRUE(repair_by_checksums(tables, cache.hasher, [&](SlabId) { ++reserved; }));
  EXPECT_GT(reserved, 0);
  EXPECT_TRUE(audit(memory, Xcache(memory, options), cache.hasher) == before);
}

TEST(XcacheGrowth, StopsWhereTheCacheCanAddressNoMore) {
  const Geometry geometry = Geometry::of(64 * kMib);
  EXPECT_TRUE(Tables::grown(geometry, 16'384 * kMib));
  EXPECT_FALSE(Tables::grown(geometry, 16'385 * kMib));
  // The tables of so many slabs need more than the one MiB that is added.
  const Geometry large = Tables::grown(geometry, 8000 * kMib).value_or(geometry);
  const Geometry larger = Tables::grown(large, 8001 * kMib).value_or(geometry);
  EXPECT_GT(larger.bytes(), 8001 * kMib);
  EXPECT_GE(Tables::offset_of(larger), large.bytes());
}

TEST(XcacheGrowth, LosesNothingToAKillAtAnyStore) {
  const Xcache::Options options{TestCache::kHasher, 1, 0};
  const Pages memory(3 * kMib);
  const Pages copy(memory.size());
  TestCache cache(memory.first(kMib), options);
  fill(cache, 0, 60);
  const std::vector<ItemSnapshot> before = audit(memory, *cache, cache.hasher);
  for (const size_t bytes : {2 * kMib, 3 * kMib}) {
    size_t grown = 0;
    const StoreTrace trace(memory, [&] { grow(cache, bytes); });
    trace.replay([&](size_t stores, std::span<const std::byte> state) {
      if (kIsSanitized && stores % 10 != 0 && stores + 10 < trace.stores()) return true;
      std::memcpy(copy.data(), state.data(), state.size());
      const Xcache reopened(copy, options);
      grown += reopened.memory_bytes() == bytes ? 1U : 0U;
      EXPECT_TRUE(audit(copy, reopened, cache.hasher) == before) << stores;
      return !HasFailure();
    });
    EXPECT_TRUE(grown > 0 && grown < trace.stores());
  }
}

// Memory that faults wherever it has no pages, and that can run out of them.
class SparseMemory : public Pages {
 public:
  static constexpr size_t kPageBytes = 16 << 10;

  explicit SparseMemory(size_t bytes) : Pages(bytes), has_page_(bytes / kPageBytes) {
    release(0, bytes);
    reserve(0, 64 << 10);  // For the tables.
  }

  PageHooks hooks() {
    return {std::bind_front(&SparseMemory::reserve, this),
            std::bind_front(&SparseMemory::release, this)};
  }
  size_t reserved_bytes() const {
    return kPageBytes * static_cast<size_t>(std::ranges::count(has_page_, true));
  }

  size_t most_bytes = SIZE_MAX;

 private:
  bool reserve(size_t offset, size_t bytes) {
    const std::lock_guard lock(mutex_);
    for (size_t at = offset; at < offset + bytes; at += kPageBytes) {
      if (!has_page_[at / kPageBytes] && reserved_bytes() >= most_bytes) return false;
      has_page_[at / kPageBytes] = true;
      ::mprotect(data() + at, kPageBytes, PROT_READ | PROT_WRITE);
    }
    return true;
  }
  void release(size_t offset, size_t bytes) {
    const std::lock_guard lock(mutex_);
    ::mprotect(data() + offset, bytes, PROT_NONE);
    for (size_t at = offset; at < offset + bytes; at += kPageBytes)
      has_page_[at / kPageBytes] = false;
  }

  std::mutex mutex_;
  std::vector<bool> has_page_;
};

class XcachePages : public testing::TestWithParam<bool> {
 protected:
  static PageStep settle(TestCache& cache) {
    cache.maintain();
    PageStep step = PageStep::kDone;
    while (step == PageStep::kDone) step = cache->adjust_pages();
    return step;
  }

  SparseMemory memory{8 * kMib};
  const Xcache::Options options{.hasher = TestCache::kHasher,
                                .writers = 1,
                                .first_cas = 0,
                                .evicts = GetParam(),
                                .largest_value = 5000,
                                .pages = memory.hooks()};
};
INSTANTIATE_TEST_SUITE_P(, XcachePages, testing::Bool());

TEST_P(XcachePages, AreReservedByAStoreThatComesFirst) {
  TestCache cache(memory, options);
  EXPECT_LT(memory.reserved_bytes(), kMib);
  fill(cache, 0, 6000);
  EXPECT_EQ(audit(memory, *cache, cache.hasher).size(), 6000);
  EXPECT_EQ(settle(cache), PageStep::kNothingToDo);
  EXPECT_EQ(memory.reserved_bytes(), memory.size());
}

TEST_P(XcachePages, FollowTheLimitDownAndUp) {
  TestCache cache(memory, options);
  fill(cache, 0, 6000);
  for (size_t i = 0; i < 6000; ++i) {
    if (i % 4 != 0) cache.erase(std::to_string(i));
  }
  cache->set_limit(3 * kMib);
  settle(cache);
  EXPECT_EQ(memory.reserved_bytes(), 3 * kMib);
  EXPECT_EQ(audit(memory, *cache, cache.hasher).size(), 1500);
  cache->set_limit(memory.size());
  settle(cache);
  EXPECT_EQ(memory.reserved_bytes(), memory.size());
}

TEST_P(XcachePages, AreGivenBackUnderItemsOnlyByEvicting) {
  TestCache cache(memory, options);
  fill(cache, 0, 6000);
  cache->set_limit(kMib);
  settle(cache);
  EXPECT_EQ(fill(cache, 0, 6000), 6000);
  EXPECT_LT(memory.reserved_bytes(), GetParam() ? kMib + 1 : 7 * kMib);
  EXPECT_EQ(cache.stats().items == 6000, !GetParam());
}

TEST_P(XcachePages, ThatRunOutLeaveAWorkingCache) {
  memory.most_bytes = 128 << 10;
  EXPECT_THROW(TestCache(memory, options), std::system_error);
  memory.most_bytes = 3 * kMib;
  {
    TestCache cache(memory, options);
    EXPECT_EQ(fill(cache, 0, 6000) == 6000, GetParam());
    EXPECT_EQ(settle(cache), PageStep::kOutOfPages);
  }
  TestCache cache(memory, options);
  fill(cache, 6000, 7000);
  const size_t held = audit(memory, *cache, cache.hasher).size();
  EXPECT_GT(held, 2500);
  memory.most_bytes = SIZE_MAX;
  EXPECT_EQ(settle(cache), PageStep::kNothingToDo);
  fill(cache, 7000, 10'000);
  EXPECT_EQ(cache.stats().items, held + 3000);
}

TEST_P(XcachePages, AreNeverReleasedUnderAWriterOnOtherThreads) {
  TestCache cache(memory, options);
  std::atomic<size_t> steps = 0;
  const std::jthread adjuster([&](const std::stop_token& stop) {
    for (; !stop.stop_requested(); ++steps) cache->adjust_pages();
  });
  Draws draws(1);
  for (size_t round = 0; round < 60; ++round) {
    cache->set_limit(draws.between(1, 8) * kMib);
    cache.maintain();
    for (const size_t seen = steps; steps == seen;) std::this_thread::yield();
    fill(cache, round * 200, round * 200 + 200);
  }
  EXPECT_FALSE(audit(memory, *cache, cache.hasher).empty());
}

}  // namespace
}  // namespace xtypes
