#include <set>

#include <gtest/gtest.h>

#include "tests/peers/filed/items/test_log.hpp"
#include "xseg/os/error.hpp"

namespace filed {
namespace {

constexpr Status kOk = Status::kOk;

std::string key_of(size_t number) { return fmt::format("key{:013}", number); }

void damage(SimulatedFolder& folder, const std::string& text) {
  std::string& bytes = folder.bytes_of(folder.names(".data").back());
  bytes.at(bytes.rfind(text)) ^= 1;
}

void fill(TestLog& store, size_t first, size_t count, size_t value_size,
          xseg::Seconds expiry = xseg::kNever) {
  const std::string value(value_size, 'v');
  for (size_t number = first; number < first + count; ++number) {
    const std::string key = key_of(number);
    ASSERT_EQ(store.stage({.key = key, .value_size = value_size, .expiry = expiry}, value), kOk);
  }
  ASSERT_EQ(store.log.commit(), kOk);
}

TEST(ItemLog, StartsFromItsSummariesAlone) {
  SimulatedFolder folder;
  {
    TestLog store(folder);
    fill(store, 0, 1000, 10);
  }
  TestLog store(folder);
  EXPECT_LE(folder.data_bytes_read, item_log::kLongestHead);
  EXPECT_EQ(store.log.stats().items, 1000U);
}

TEST(ItemLog, SmallCommitsSeldomExtendTheFileAndLeaveNoZerosBehind) {
  SimulatedFolder folder;
  TestLog store(folder, {.region_bytes = 16 << 10});
  std::set<size_t> sizes;
  size_t count = 0;
  while (folder.names(".data").size() < 2) {
    fill(store, count++, 1, 10);
    sizes.insert(folder.bytes_of(folder.names(".data").front()).size());
  }
  EXPECT_LT(sizes.size(), count / 4);
  EXPECT_TRUE(folder.bytes_of(folder.names(".data").front()).ends_with('v'));
}

TEST(ItemLog, RebuildsLostSummaries) {
  SimulatedFolder folder;
  {
    TestLog store(folder);
    fill(store, 0, 200, 10);
    ASSERT_EQ(store.erase(key_of(0)), kOk);
  }
  for (const std::string& name : folder.names(".summary")) folder.remove(name);
  EXPECT_EQ(TestLog(folder).log.stats().items, 199U);
  folder.data_bytes_read = 0;
  EXPECT_EQ(TestLog(folder).log.stats().items, 199U);
  EXPECT_EQ(folder.data_bytes_read, 0U);
}

TEST(ItemLog, ADamagedRecordIsAMissAndHidesOlderOnes) {
  for (const char* const place : {"name", "newer"}) {
    SimulatedFolder folder;
    {
      TestLog store(folder);
      ASSERT_EQ(store.set("name", "older"), kOk);
      ASSERT_EQ(store.set("name", "newer"), kOk);
      ASSERT_EQ(store.set("other", "kept"), kOk);
    }
    damage(folder, place);
    TestLog store(folder);
    EXPECT_EQ(store.get("name"), kMiss);
    EXPECT_EQ(store.get("other"), "kept");
    EXPECT_EQ(store.log.stats().damaged, 1U);
    EXPECT_TRUE(store.log.has_unsaved_losses());
  }
}

TEST(ItemLog, RecordsAfterALostOneStillHideOlderOnes) {
  SimulatedFolder folder;
  {
    TestLog store(folder);
    ASSERT_EQ(store.set("name", "older"), kOk);
    ASSERT_EQ(store.set("lost", "value"), kOk);
    ASSERT_EQ(store.set("name", "newer"), kOk);
  }
  damage(folder, "lost");
  folder.bytes_of(folder.names(".summary").back())[kSummaryEntryBytes] ^= 1;
  EXPECT_EQ(TestLog(folder).log.stats().damaged, 2U);
  {
    TestLog store(folder);
    EXPECT_EQ(store.get("name"), kMiss);
    ASSERT_EQ(store.set("name", "again"), kOk);  // It takes the place of the lost record.
  }
  EXPECT_EQ(TestLog(folder).get("name"), "again");
}

TEST(ItemLog, DamageToAnyOneFileGivesNoOldValue) {
  Draws draws(1);
  SimulatedFolder original;
  std::map<std::string, std::string> model;
  TestLog writer(original);
  for (int i = 0; i < 300; ++i) {
    const std::string key = key_of(draws.below(30));
    const bool erases = draws.one_in(5);
    model[key] = erases ? std::string(kMiss) : draws.bytes(20);
    ASSERT_EQ(erases ? writer.erase(key) : writer.set(key, model[key]), kOk);
  }
  ASSERT_EQ(original.sync(), kOk);
  for (const std::string& name : original.names()) {
    std::unique_ptr<LogFile> file;
    ASSERT_EQ(original.open(name, file), kOk);
    ASSERT_EQ(file->sync(), kOk);
  }
  for (int round = 0; round < 200; ++round) {
    const std::unique_ptr<SimulatedFolder> folder = original.after_power_cut(draws);
    const std::string name = folder->names()[draws.below(folder->names().size())];
    std::string& bytes = folder->bytes_of(name);
    const size_t size = 1 + draws.any_scale(std::min<size_t>(bytes.size() / 4, 1000));
    bytes.replace(draws.below(bytes.size() - size + 1), size, size, '\xff');
    if (name != Checkpoint::kFile && draws.one_in(4)) bytes.resize(draws.below(bytes.size()));
    TestLog store(*folder);
    for (const auto& [key, value] : model) {
      const std::string found = store.get(key);
      ASSERT_TRUE(found == value || (found == kMiss && name.ends_with(".data"))) << name;
    }
  }
}

TEST(ItemLog, NeedsOneCopyOfItsCheckpoint) {
  SimulatedFolder folder;
  ASSERT_EQ(TestLog(folder).set("name", "value"), kOk);
  std::string& bytes = folder.bytes_of(Checkpoint::kFile);
  bytes[20] ^= 1;
  EXPECT_EQ(TestLog(folder).get("name"), "value");
  bytes[bytes.size() / 2 + 20] ^= 1;
  EXPECT_THROW(TestLog{folder}, xseg::Error);
  folder.remove(Checkpoint::kFile);
  EXPECT_THROW(TestLog{folder}, xseg::Error);
  EXPECT_EQ(folder.names(".data").size(), 1U);
}

TEST(ItemLog, AFailedReadIsAnErrorAndLosesNothing) {
  SimulatedFolder folder;
  TestLog store(folder);
  fill(store, 0, 100, 100);
  for (size_t number = 0; number < 100; number += 2) ASSERT_EQ(store.erase(key_of(number)), kOk);
  folder.reads_fail = true;
  EXPECT_EQ(store.get(key_of(1)), "store error");
  EXPECT_FALSE(store.log.compact(true));
  folder.reads_fail = false;
  for (size_t number = 1; number < 100; number += 2)
    EXPECT_EQ(store.get(key_of(number)), std::string(100, 'v'));
}

TEST(ItemLog, AFullDiskRefusesItemsUntilDeletesHaveMadeSpace) {
  SimulatedFolder folder;
  folder.capacity = 300'000;
  TestLog store(folder, {.region_bytes = 16 << 10});
  const std::string value(100, 'v');
  size_t count = 0;
  while (store.set(key_of(count), value) == kOk) ++count;
  EXPECT_GT(count, 1300U);
  EXPECT_EQ(store.set(key_of(0), std::string(50'000, 'n')), Status::kNoSpace);
  EXPECT_EQ(store.get(key_of(0)), value);
  // Their tombstones take more than the reserve, and are spread over all regions.
  for (size_t first = 0; first < 8; ++first) {
    for (size_t number = first; number < count; number += 10) {
      const std::string key = key_of(number);
      // The first failure frees the reserve.
      ASSERT_TRUE(store.erase(key) == kOk || store.erase(key) == kOk) << number;
      if (store.log.is_compaction_due()) store.log.compact(false);
    }
  }
  fill(store, count, count / 3, 100);
  EXPECT_EQ(store.get(key_of(9)), value);
}

TEST(ItemLog, AFullDiskTakesAFlushOfAPrefixWhichReadsNoRecordAndFreesSpace) {
  SimulatedFolder folder;
  folder.capacity = 300'000;
  TestLog store(folder, {.region_bytes = 16 << 10});
  const std::string value(100, 'v');
  ASSERT_EQ(store.set("other", value), kOk);
  size_t count = 0;
  while (store.set("old:" + std::to_string(count), value) == kOk) ++count;
  folder.data_bytes_read = 0;
  ASSERT_EQ(store.log.flush_prefix("old:"), kOk);
  EXPECT_EQ(folder.data_bytes_read, 0U);
  Draws draws(1);
  EXPECT_EQ(TestLog(*folder.after_power_cut(draws)).get("old:7"), kMiss);

  xtypes::PrefixTable::Swept swept;
  while (store.log.stats().pending_prefixes != 0) ASSERT_EQ(store.log.sweep_flushed(swept), kOk);
  EXPECT_EQ(swept.dropped, count);
  while (store.log.compact(true)) continue;
  fill(store, 0, count / 2, 100);
  EXPECT_EQ(store.get("other"), value);
  EXPECT_EQ(TestLog(*folder.after_power_cut(draws)).get("old:7"), kMiss);
}

TEST(ItemLog, APrefixThatIsFlushedDuringASweepWaitsForTheNext) {
  SimulatedFolder folder;
  TestLog store(folder);
  ASSERT_EQ(store.set("b", "v"), kOk);
  ASSERT_EQ(store.log.flush_prefix("a"), kOk);
  xtypes::PrefixTable::Swept swept;
  ASSERT_EQ(store.log.sweep_flushed(swept), kOk);
  ASSERT_EQ(swept.seen, 1U);
  ASSERT_EQ(store.log.flush_prefix("b"), kOk);
  while (store.log.stats().pending_prefixes != 0) ASSERT_EQ(store.log.sweep_flushed(swept), kOk);
  EXPECT_EQ(store.get("b"), kMiss);
}

TEST(ItemLog, RefusesANewPrefixPastTheLimit) {
  SimulatedFolder folder;
  TestLog store(folder);
  ASSERT_EQ(store.set("last", "v"), kOk);
  for (size_t number = 0; number < xtypes::PrefixTable::kCapacity; ++number)
    ASSERT_EQ(store.log.flush_prefix(std::to_string(number)), kOk);
  EXPECT_EQ(store.log.flush_prefix("last"), Status::kDenied);
  EXPECT_EQ(store.log.flush_prefix("7"), kOk);
  EXPECT_EQ(store.get("last"), "v");
}

TEST(ItemLog, OverwritesTakeAtMostTwiceTheKeysAndValues) {
  constexpr size_t kItems = 3000;
  SimulatedFolder folder;
  TestLog store(folder);
  Draws draws(2);
  fill(store, 0, kItems, 128);
  const std::string value(128, 'n');
  for (size_t count = 0; count < 5 * kItems; ++count) {
    const std::string key = key_of(draws.below(kItems));
    ASSERT_EQ(store.stage({.key = key, .value_size = value.size()}, value), kOk);
    if (count % 16 != 15) continue;
    ASSERT_EQ(store.log.commit(), kOk);
    if (store.log.is_compaction_due()) store.log.compact(false);
    ASSERT_LE(store.log.stats().disk_bytes, 2 * kItems * (16 + 128));
  }
}

constexpr uint64_t kBound = 4 << 20;

TEST(ItemLog, EvictsNothingWhileLiveItemsTakeUnder70Percent) {
  constexpr size_t kLasting = kBound * 67 / 100 / (2000 + 16 + 54);
  SimulatedFolder folder;
  TestLog store(folder, {.region_bytes = 1 << 20, .bound = kBound});
  // Every region gets both kinds of items.
  for (xseg::Seconds second = 0; second < 100; ++second) {
    store.log.set_time(TestLog::kStart + second);
    fill(store, second * (kLasting / 100), kLasting / 100, 2000);
    fill(store, 1'000'000 + second * 50, 50, 2000, TestLog::kStart + second + 1);
    ASSERT_LE(folder.used(), kBound);
  }
  EXPECT_EQ(store.log.stats().evicted, 0U);
  EXPECT_GT(store.log.stats().reclaimed, 4000U);
}

TEST(ItemLog, EvictsTheOldestForItemsForObjectsAndForALowerBound) {
  SimulatedFolder folder;
  {
    TestLog store(folder, {.region_bytes = 1 << 20, .bound = kBound});
    fill(store, 0, 600, 10'000);
    EXPECT_EQ(store.get(key_of(0)), kMiss);
    const uint64_t items = store.log.stats().items;
    EXPECT_GT(items * 10'000, kBound * 8 / 10);
    EXPECT_EQ(store.log.stats().evicted, 600 - items);
    EXPECT_FALSE(store.log.reserve_space(kBound + 1));
    EXPECT_EQ(store.set("huge", std::string(kBound, 'v')), Status::kNoSpace);
    EXPECT_EQ(store.log.stats().items, items);
    EXPECT_TRUE(store.log.reserve_space(kBound / 2));
    EXPECT_LE(folder.used(), kBound / 2);
  }
  TestLog store(folder, {.region_bytes = 1 << 20, .bound = kBound / 4});
  EXPECT_TRUE(store.log.reserve_space(1));
  EXPECT_LE(folder.used(), kBound / 4);
  EXPECT_EQ(store.get(key_of(599)).size(), 10'000U);
}

TEST(ItemLog, WithoutEvictionRefusesAndReusesWhatIsDeleted) {
  SimulatedFolder folder;
  TestLog store(folder, {.region_bytes = 1 << 20, .bound = 1 << 20, .evicts = false});
  const std::string value(5000, 'v');
  size_t count = 0;
  while (store.set(key_of(count), value) == kOk) ++count;
  for (size_t number = 0; number < 4; ++number) ASSERT_EQ(store.erase(key_of(number * 20)), kOk);
  fill(store, count, 2, value.size());
  EXPECT_EQ(store.log.stats().items, count - 2);
  EXPECT_EQ(store.log.stats().evicted, 0U);
}

TEST(ItemLog, AFullIndexRefusesOnlyNewKeys) {
  SimulatedFolder folder;
  TestLog store(folder, {.index_shape = {256, 1}});
  size_t count = 0;
  while (store.set(key_of(count), "old") == kOk) ++count;
  EXPECT_EQ(store.log.stats().items, count);
  for (size_t number = 0; number < count; ++number)
    ASSERT_EQ(store.set(key_of(number), "new"), kOk);
}

TEST(ItemLog, AScanListsEachLastingItemOnceWhileTheLogChanges) {
  constexpr size_t kLasting = 600;
  SimulatedFolder folder;
  TestLog store(folder);
  fill(store, 0, kLasting, 10);
  Draws draws(3);
  std::map<std::string, int> listed;
  uint64_t cursor = 0;
  size_t next_new = kLasting;
  do {
    size_t room = draws.one_in(8) ? 1000 : draws.between(1, 40);
    const auto visit = [&](const item_log::Head& head) {
      return room-- != 0 && ++listed[std::string(head.key)] != 0;
    };
    ASSERT_EQ(store.log.scan(cursor, visit), kOk);
    fill(store, draws.below(kLasting - 100), 100, 10);
    fill(store, std::exchange(next_new, next_new + 20), 20, 10);
    store.log.compact(true);
  } while (cursor != 0);
  for (size_t number = 0; number < kLasting; ++number) EXPECT_EQ(listed[key_of(number)], 1);
}

TEST(ItemLog, ClearRemovesItsFilesAndGivesItsQuotaBack) {
  SimulatedFolder folder;
  TestLog store(folder, {.bound = kBound});
  fill(store, 0, 300, 10);
  ASSERT_EQ(store.log.clear(), kOk);
  EXPECT_TRUE(folder.names().empty());
  EXPECT_EQ(store.quota.used(), 0U);
  EXPECT_EQ(store.get(key_of(1)), kMiss);
  ASSERT_EQ(store.set("name", "value"), kOk);
  EXPECT_EQ(TestLog(folder).log.stats().items, 1U);
}

}  // namespace
}  // namespace filed
