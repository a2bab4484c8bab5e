#include "peers/proxy/record/record.hpp"

#include <map>
#include <set>

#include <gtest/gtest.h>

#include "tests/draws.hpp"
#include "tests/store_steps.hpp"
#include "tests/xtypes/pages.hpp"
#include "tests/xtypes/store_trace.hpp"

namespace proxy {
namespace {

constexpr size_t kRecordBytes = (sizeof(RecordHeader) / 4096 + 1) * 4096 + 8 * sizeof(KeyPage);

BackendId id_in(Record& record, std::string_view name) {
  return record.id_of(name, [](BackendId) { return true; });
}

// Removes the pending invalidations of a backend, and returns their keys.
std::set<std::string> take_keys(Record& record, BackendId id) {
  std::set<std::string> keys;
  for (; record.invalidations().pages_of(id) != 0; record.invalidations().release_page(id)) {
    for (std::string& key : record.invalidations().take_page(id)) keys.insert(std::move(key));
  }
  return keys;
}

// Missed writes, returns and restarts at random. Returns how often a backend had to be flushed.
size_t flushes_in_run(uint64_t seed, size_t key_bytes) {
  const xtypes::Pages memory(kRecordBytes);
  Draws draws(seed);
  std::map<std::string, std::set<std::string>> missed;
  size_t flushes = 0;
  for (int step = 0; step < 200; ++step) {
    Record record(memory, 1);
    const std::string name(draws.between(1, 4) * 50, 'n');
    const BackendId id = id_in(record, name);
    for (size_t left = draws.any_scale(600); left != 0; --left) {
      const std::string key = std::to_string(draws.below(300)) + std::string(key_bytes, 'k');
      record.invalidations().add(id, key);
      missed[name].insert(key);
    }
    EXPECT_EQ(record.is_behind(id), !missed[name].empty());
    if (!draws.one_in(3)) continue;
    if (std::exchange(record[id].flush, PendingFlush::kNone) == PendingFlush::kRequired) {
      ++flushes;
    } else {
      EXPECT_EQ(take_keys(record, id), missed[name]);
    }
    missed.erase(name);
  }
  return flushes;
}

TEST(ProxyRecord, WithEnoughSpaceEachBackendGetsExactlyTheKeysThatItMissed) {
  EXPECT_EQ(flushes_in_run(1, 0), 0);
}

TEST(ProxyRecord, ABackendWhoseKeysAreDroppedNeedsAFlush) { EXPECT_GT(flushes_in_run(2, 240), 0); }

TEST(ProxyRecord, AnotherSegmentKeepsTheMemberButNotItsLease) {
  const xtypes::Pages memory(kRecordBytes);
  Record first(memory, 1);
  first.save_state("state");
  first.save_lease(5);
  const uint64_t member = first.header().proxy;
  EXPECT_EQ(Record(memory, 1).header().lease_end_ns, 5);
  const Record other(memory, 2);
  EXPECT_EQ(other.header().lease_end_ns, 0);
  EXPECT_EQ(other.header().proxy, member);
  EXPECT_EQ(other.saved_state(), "state");
}

TEST(ProxyRecord, AStartThatIsKilledAtAnyStoreForgetsNothing) {
  if (!kCanStepStores) GTEST_SKIP() << "this processor cannot be stepped";
  const xtypes::Pages memory(kRecordBytes);
  Record first(memory, 1);
  first.save_state("old");
  first.header().intents[3] = {.leader = id_in(first, "a"), .key_size = 1, .key = {'n'}};
  const auto start = [](std::span<std::byte> bytes) {
    Record record(bytes, 1);
    record.recover_intents([&](std::string_view) {
      return std::vector{id_in(record, "a"), id_in(record, "b")};
    });
    return record;
  };

  const xtypes::StoreTrace trace(memory, [&] { start(memory).save_state("newer"); });
  ASSERT_GT(trace.stores(), 10);
  const xtypes::Pages left(kRecordBytes);
  trace.replay([&](size_t stores, std::span<const std::byte> state) {
    std::ranges::copy(state, left.begin());
    Record next = start(left);
    EXPECT_EQ(take_keys(next, id_in(next, "b")), std::set<std::string>{"n"}) << stores;
    EXPECT_FALSE(next.is_behind(id_in(next, "a"))) << stores;
    EXPECT_TRUE(next.saved_state() == "old" || next.saved_state() == "newer") << stores;
    return !HasFailure();
  });
}

}  // namespace
}  // namespace proxy
