#include <cmath>

#include <gtest/gtest.h>

#include "tests/peers/replicator/simulation/cluster.hpp"

namespace simulation {
namespace {

constexpr size_t kStrongKey = 2;
constexpr size_t kEventualKey = 0;

// A ring of four nodes, in which the value of each key is its number plus one.
class RingOfFour : public testing::Test {
 protected:
  void SetUp() override {
    Machine& founder = cluster.add_machine();
    for (size_t key = 0; key < kKeys; ++key) founder.cache[key] = key + 1;
    founder.start();
    ASSERT_TRUE(cluster.settle() && cluster.grow_by(3));
  }

  Machine& after(const Machine& machine) const {
    const ring::List& list = *cluster.stored();
    return cluster.machine_of(list.backup_of(*list.find_at(machine.address())));
  }
  Machine& bystander() const { return after(cluster.backup_of(kStrongKey)); }
  Outcome get(Machine& entry, size_t key) { return cluster.ask(entry, {Action::kGet, key}); }
  bool has_value(Machine& entry, size_t key, Value value) {
    const Outcome outcome = get(entry, key);
    return outcome.status == OpStatus::kServed && outcome.found == value;
  }
  void expect_all_values(Machine& entry) {
    for (size_t key = 0; key < kKeys; ++key) EXPECT_TRUE(has_value(entry, key, key + 1)) << key;
  }
  void expect_no_values(Machine& entry) {
    for (size_t key = 0; key < kKeys; ++key) EXPECT_TRUE(has_value(entry, key, kAbsent)) << key;
  }
  void cut_off_store() {
    for (const auto& each : cluster.machines())
      cluster.cut_both_ways(each->number(), World::kStore);
  }
  std::vector<std::tuple<std::string, std::string, ring::Hash>> shape() const {
    std::vector<std::tuple<std::string, std::string, ring::Hash>> nodes;
    for (const ring::Member& member : cluster.stored()->members) {
      nodes.emplace_back(member.id.text(), member.contact.address, member.last);
    }
    return nodes;
  }

  Cluster cluster{1};
};

TEST_F(RingOfFour, TheFounderKeptItsData) {
  for (const auto& entry : cluster.machines()) expect_all_values(*entry);
  cluster.run_for(1s);
  EXPECT_EQ(cluster.disagreement(), std::nullopt);
}

TEST_F(RingOfFour, AWriteTakesFourMessages) {
  cluster.run_for(1s);
  size_t fewest = SIZE_MAX;  // A heartbeat may fall into some tries.
  for (int tries = 0; tries < 10; ++tries) {
    const size_t before = cluster.messages;
    ASSERT_EQ(cluster.ask(bystander(), {Action::kSet, kStrongKey, 99}).status, OpStatus::kServed);
    fewest = std::min(fewest, cluster.messages - before);
  }
  EXPECT_EQ(fewest, 4);
  EXPECT_EQ(cluster.backup_of(kStrongKey).cache[kStrongKey], 99);
}

TEST_F(RingOfFour, ADeadMastersKeysAreServedWithinTwoSeconds) {
  Machine& entry = bystander();
  cluster.master_of(kStrongKey).kill();
  expect_all_values(entry);
  EXPECT_LT(cluster.longest_wait, 2s);
  EXPECT_TRUE(cluster.settle());
  EXPECT_EQ(cluster.stored()->members.size(), 3);
}

TEST_F(RingOfFour, ANodeThatWasStoppedServesNothingStale) {
  Machine& sleeper = cluster.master_of(kStrongKey);
  const auto before = shape();
  sleeper.stop_process(5s);
  cluster.run_for(2s);
  ASSERT_EQ(cluster.ask(bystander(), {Action::kSet, kStrongKey, 99}).status, OpStatus::kServed);
  EXPECT_TRUE(has_value(sleeper, kStrongKey, 99));
  EXPECT_TRUE(cluster.settle());
  EXPECT_EQ(shape(), before);
}

TEST_F(RingOfFour, AStallOfEveryNodeIsNoDeath) {
  const ring::Version before = cluster.stored()->version;
  for (const auto& each : cluster.machines()) each->stop_process(10s + cluster.time_up_to(100ms));
  cluster.run_for(20s);
  EXPECT_EQ(cluster.stored()->version, before);
}

TEST_F(RingOfFour, ARollingRestartKeepsShapeDataAndCopies) {
  const auto before = shape();
  bool was_in_sync = true;
  cluster.on_stored = [&] { was_in_sync &= cluster.stored()->is_in_sync(); };
  for (const auto& each : cluster.machines()) {
    each->leave();
    ASSERT_TRUE(cluster.run_until([&] { return !each->is_up(); }, 2s));
    each->start();
    ASSERT_TRUE(cluster.settle());
  }
  EXPECT_EQ(shape(), before);
  EXPECT_TRUE(was_in_sync);
  expect_all_values(bystander());
}

TEST_F(RingOfFour, AfterAPowerCutItStartsAgainFromTheList) {
  const auto before = shape();
  for (const auto& each : cluster.machines()) each->kill();
  for (const auto& each : cluster.machines()) each->start();
  ASSERT_TRUE(cluster.settle());
  EXPECT_EQ(shape(), before);
  expect_no_values(bystander());
}

TEST_F(RingOfFour, AllCanLeaveAtOnce) {
  for (const auto& each : cluster.machines()) each->leave();
  cluster.run_for(2s);
  for (const auto& each : cluster.machines()) EXPECT_FALSE(each->is_up());
  EXPECT_TRUE(cluster.stored()->members.empty());
}

TEST_F(RingOfFour, WithoutTheStoreOnlyADeathCostsAnything) {
  Machine& entry = bystander();
  cut_off_store();
  cluster.run_for(30s);
  expect_all_values(entry);
  cluster.master_of(kStrongKey).kill();
  cluster.run_for(30s);
  EXPECT_EQ(get(entry, kStrongKey).status, OpStatus::kUnavailable);
  cluster.heal_partitions();
  EXPECT_TRUE(cluster.settle());
  expect_all_values(entry);
}

TEST_F(RingOfFour, WithAFullStoreAStallCostsNothingOnceItIsOver) {
  Machine& entry = bystander();
  size_t writes = 0;
  cluster.on_store_write = [&](const ring::List&) { ++writes; };
  cluster.space = Space::kFull;
  for (const auto& each : cluster.machines()) {
    each->stop_process(2500ms);
    cluster.run_for(3s);
    expect_all_values(entry);
    for (size_t key = 0; key < kKeys; ++key)
      EXPECT_EQ(cluster.ask(entry, {Action::kSet, key, key + 1}).status, OpStatus::kServed) << key;
  }
  writes = 0;
  cluster.run_for(10s);
  EXPECT_GT(writes, 0);
  EXPECT_LE(writes, 4 * 20);
}

TEST_F(RingOfFour, ADeathIsFailedOverOnceAFullStoreHasSpace) {
  Machine& entry = bystander();
  cluster.space = Space::kFull;
  cluster.master_of(kStrongKey).kill();
  cluster.run_for(30s);
  EXPECT_EQ(get(entry, kStrongKey).status, OpStatus::kUnavailable);
  cluster.space = Space::kEnough;
  cluster.run_for(1s);
  expect_all_values(entry);
  EXPECT_TRUE(cluster.settle());
}

TEST_F(RingOfFour, AMoveWhoseCommitIsRefusedHoldsNoRequestUp) {
  Machine& entry = bystander();
  Machine& leaver = cluster.master_of(kStrongKey);
  size_t commits = 0;
  cluster.on_store_write = [&](const ring::List& list) {
    if (list.members.size() == 3 && ++commits == 1) cluster.space = Space::kFull;
  };
  leaver.leave();
  for (const Time end = cluster.now() + 5s; cluster.now() < end;) expect_all_values(entry);
  EXPECT_LT(cluster.longest_wait, 250ms);
  EXPECT_EQ(commits, 1);
  cluster.space = Space::kEnough;
  ASSERT_TRUE(cluster.settle());
  EXPECT_FALSE(leaver.is_up());
  expect_all_values(entry);
}

TEST_F(RingOfFour, ATakeoverThatFillsTheStoreTakesEffect) {
  Machine& entry = bystander();
  cluster.space = Space::kAlmostFull;
  cluster.master_of(kStrongKey).kill();
  expect_all_values(entry);
  EXPECT_EQ(cluster.space, Space::kFull);
}

TEST_F(RingOfFour, ARefusalDoesNotEndTheDoubtAboutAnEarlierCommit) {
  Machine& entry = bystander();
  Machine& leaver = cluster.master_of(kStrongKey);
  // The commit of the leave gets no answer, so it may yet land.
  cluster.on_store_write = [&](const ring::List& list) {
    if (list.members.size() == 3) cut_off_store();
  };
  leaver.leave();
  cluster.run_for(2s);
  cluster.on_store_write = [](const ring::List&) {};
  cluster.space = Space::kFull;
  cluster.heal_partitions();
  cluster.run_for(2s);
  EXPECT_EQ(get(entry, kStrongKey).status, OpStatus::kUnavailable);
}

TEST_F(RingOfFour, ARangeThatLostBothCopiesWaitsForTheOperator) {
  Machine& entry = bystander();
  Machine& master = cluster.master_of(kStrongKey);
  cluster.backup_of(kStrongKey).kill();
  master.kill();
  cluster.run_for(30s);
  for (size_t key = 0; key < kKeys; ++key) {
    const bool is_lost = &cluster.master_of(key) == &master;
    EXPECT_EQ(get(entry, key).status, is_lost ? OpStatus::kUnavailable : OpStatus::kServed) << key;
  }
  cluster.change_list(
      [&](ring::List& list) { remove_member(list, *list.find_at(master.address()), false); });
  EXPECT_TRUE(cluster.settle());
  EXPECT_TRUE(has_value(entry, kStrongKey, kAbsent));
}

TEST_F(RingOfFour, ALiveNodeThatIsRemovedByForceIsWaitedOut) {
  Machine& entry = bystander();
  Machine& master = cluster.master_of(kStrongKey);
  Machine& backup = cluster.backup_of(kStrongKey);
  for (const auto& other : cluster.machines()) {
    cluster.cut_both_ways(master.number(), other->number());
  }
  cluster.cut_both_ways(master.number(), World::kStore);
  cluster.change_list(
      [&](ring::List& list) { remove_member(list, *list.find_at(master.address()), false); });
  ASSERT_TRUE(cluster.run_until([&] { return backup.version() == cluster.stored()->version; }, 1s));
  ASSERT_EQ(cluster.ask(entry, {Action::kSet, kStrongKey, 99}).status, OpStatus::kServed);
  EXPECT_EQ(get(master, kStrongKey).status, OpStatus::kUnavailable);
}

TEST_F(RingOfFour, AFlushNeedsNoStore) {
  cut_off_store();
  ASSERT_EQ(cluster.ask(bystander(), {Action::kFlush}).status, OpStatus::kServed);
  for (const auto& each : cluster.machines()) EXPECT_EQ(each->cache, (std::array<Value, kKeys>{}));
}

TEST_F(RingOfFour, ADelayedFlushReachesLaterNodesAndCanBeReplaced) {
  Machine& entry = bystander();
  for (const xseg::Seconds delay : {5U, 20U}) {
    const Command flush{.action = Action::kFlush, .flush_at = entry.wall_time() + delay};
    ASSERT_EQ(cluster.ask(entry, flush).status, OpStatus::kServed);
  }
  ASSERT_TRUE(cluster.grow_by(1));
  cluster.run_for(10s);
  expect_all_values(entry);
  cluster.run_for(11s);
  expect_no_values(entry);
}

TEST_F(RingOfFour, ASpareThatMissedALaterDelayedFlushFlushesNothing) {
  Machine& entry = bystander();
  Machine& spare = cluster.add_machine(true);
  spare.start();
  for (const xseg::Seconds delay : {5U, 3600U}) {
    const Command flush{.action = Action::kFlush, .flush_at = entry.wall_time() + delay};
    ASSERT_EQ(cluster.ask(entry, flush).status, OpStatus::kServed);
    cluster.run_for(1s);
    spare.stop_process(10s);
  }
  cluster.run_for(20s);
  expect_all_values(entry);
}

TEST_F(RingOfFour, AnOutageInTheMiddleOfACommitIsNoDeath) {
  Machine& leaver = bystander();
  // The store becomes unreachable just as the leave is committed.
  cluster.on_store_write = [&](const ring::List& list) {
    if (list.members.size() == 3) cut_off_store();
  };
  leaver.leave();
  cluster.run_for(4s);
  ASSERT_EQ(cluster.stored()->members.size(), 4);
  cluster.on_store_write = [](const ring::List&) {};
  cluster.on_stored = [&] { EXPECT_TRUE(cluster.stored()->is_in_sync()); };
  cluster.heal_partitions();
  ASSERT_TRUE(cluster.settle());
  EXPECT_FALSE(leaver.is_up());
}

TEST_F(RingOfFour, AJoinerSplitsTheMasterOfTheMostItems) {
  ASSERT_EQ(cluster.ask(bystander(), {Action::kFlush}).status, OpStatus::kServed);
  Machine& master = cluster.master_of(kStrongKey);
  ASSERT_EQ(cluster.ask(master, {Action::kSet, kStrongKey, 99}).status, OpStatus::kServed);
  cluster.run_for(1s);
  ASSERT_TRUE(cluster.grow_by(1));
  EXPECT_EQ(after(master).number(), 4);
}

TEST_F(RingOfFour, OnlyAnEventualKeysBackupSharesItsReads) {
  cluster.run_for(1s);
  for (const size_t key : {kStrongKey, kEventualKey}) {
    Machine& backup = cluster.backup_of(key);
    backup.reads = 0;
    for (int i = 0; i < 200; ++i) ASSERT_TRUE(has_value(after(backup), key, key + 1));
    EXPECT_NEAR(static_cast<double>(backup.reads), key == kEventualKey ? 100 : 0, 25);
  }
}

TEST_F(RingOfFour, AnEventualWriteDoesNotWaitForItsCopy) {
  Machine& master = cluster.master_of(kEventualKey);
  Machine& backup = cluster.backup_of(kEventualKey);
  cluster.run_for(1s);
  backup.stop_process(500ms);
  ASSERT_EQ(cluster.ask(master, {Action::kSet, kEventualKey, 99}).status, OpStatus::kServed);
  master.kill_process(5ms);
  EXPECT_NE(backup.cache[kEventualKey], 99);
  cluster.run_for(1s);
  EXPECT_EQ(backup.cache[kEventualKey], 99);
}

// Kills the master's process between a write and its replication, reads the key after the restart,
// and then kills the master. Returns whether the history is no longer linearizable.
bool shows_what_is_not_copied(Bug bug) {
  Cluster cluster(1);
  cluster.bug = bug;
  EXPECT_TRUE(cluster.grow_by(3));
  cluster.run_for(1s);
  Machine& master = cluster.master_of(kStrongKey);
  Machine& backup = cluster.backup_of(kStrongKey);
  cluster.send(master, kStrongKey, {{Action::kSet}});
  master.kill_process(5ms);
  cluster.run_for(100ms);
  cluster.send(master, kStrongKey, {{Action::kGet}});
  cluster.run_for(100ms);
  master.kill();
  cluster.send(backup, kStrongKey, {{Action::kGet}});
  cluster.run_for(3s);
  EXPECT_EQ(cluster.served, 2);
  return cluster.violation().has_value();
}

TEST(RingDirtyKeys, KeepAKilledProcessFromShowingWhatIsNotCopied) {
  EXPECT_FALSE(shows_what_is_not_copied(Bug::kNone));
  EXPECT_TRUE(shows_what_is_not_copied(Bug::kLostDirtyKeys));
}

TEST(RingTerms, AWriteThatOutlastsItsMastersRemovalIsNotAcknowledged) {
  Cluster cluster(1);
  ASSERT_TRUE(cluster.grow_by(2));
  cluster.run_for(1s);
  Machine& master = cluster.master_of(kStrongKey);
  Machine& backup = cluster.backup_of(kStrongKey);
  master.stop_cache(2800ms);
  cluster.after(1s, [&] {
    backup.kill();
    for (int member = 0; member < 2; ++member) {
      cluster.change_list([](ring::List& list) { remove_member(list, 0, false); });
    }
  });
  EXPECT_EQ(cluster.ask(master, {Action::kSet, kStrongKey, 99}).status, OpStatus::kOutcomeUnknown);
  EXPECT_TRUE(cluster.stored()->find(master.contact().token));
}

struct Scale {
  double messages_for_each_node;
  int64_t heartbeats_to_spread;
};

Scale measure_scale(size_t nodes) {
  World world(1);
  ring::List list{.ring = 1, .version = 1, .founded = 1, .rules = world.settings.rules};
  for (size_t node = 0; node < nodes; ++node) {
    Machine& machine = world.add_machine();
    machine.start();
    list.members.push_back({.id = ring::Id(static_cast<uint32_t>(node + 1)),
                            .contact = machine.contact(),
                            .last = UINT64_MAX / nodes * node,
                            .needs_lease = true});
  }
  for (size_t node = 0; node < nodes; ++node) set_backed(list, node);
  world.compare_and_swap(std::make_shared<const ring::List>(list));
  world.run_for(1s);
  const size_t before = world.messages;
  world.run_for(2s);
  const double messages = static_cast<double>(world.messages - before) / static_cast<double>(nodes);

  const auto have_it = [&] {
    return static_cast<size_t>(std::ranges::count(world.machines(), 2, &Machine::version));
  };
  world.change_list([](ring::List&) {});
  EXPECT_TRUE(world.run_until([&] { return have_it() != 0; }, 600s));
  for (size_t node = 0; node < nodes; ++node) world.cut(node, World::kStore);
  const Time began = world.now();
  EXPECT_TRUE(world.run_until([&] { return have_it() == nodes; }, 60s));
  EXPECT_EQ(world.stored()->version, 2);
  return {messages, (world.now() - began) / (list.rules.lease / 8) + 1};
}

TEST(RingScale, AThousandNodesEachSendAsMuchAsTenAndSoonHearOfAChangeAtFullSize) {
  const Scale small = measure_scale(10);
  const Scale large = measure_scale(1000);
  RecordProperty("ratio",
                 std::to_string(large.messages_for_each_node / small.messages_for_each_node));
  RecordProperty("heartbeats", std::to_string(large.heartbeats_to_spread));
  EXPECT_LE(large.messages_for_each_node, 2 * small.messages_for_each_node);
  EXPECT_LE(large.heartbeats_to_spread, 3 * std::log2(1000));
}

}  // namespace
}  // namespace simulation
