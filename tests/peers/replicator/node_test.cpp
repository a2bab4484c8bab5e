#include <cmath>

#include <gtest/gtest.h>

#include "peers/common/ring/health.hpp"
#include "tests/peers/replicator/simulation/cluster.hpp"

namespace simulation {
namespace {

constexpr size_t kStrongKey = 2;
constexpr size_t kEventualKey = 0;

// A ring of four nodes with one range each, in which the value of each key is its number plus one.
class RingOfFour : public testing::Test {
 protected:
  void SetUp() override {
    cluster.settings.rules.cells_per_node = 1;
    Machine& founder = cluster.add_machine();
    for (size_t key = 0; key < kKeys; ++key) founder.cache[key] = key + 1;
    founder.start();
    ASSERT_TRUE(cluster.settle() && cluster.grow_by(3));
  }

  Machine& after(const Machine& machine) const {
    const ring::List& list = *cluster.stored();
    return cluster.machine_of((*list.find_at(machine.address()) + 1) % list.members.size());
  }
  bool has_all_copies() const { return ring::Health(*cluster.stored()).short_of_copies == 0; }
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
  // Whether the list takes kStrongKey from its master.
  bool ends_move_of_strong_key(const ring::List& list) const {
    return list.members[list.cell_of(hash_of(kStrongKey)).master()].contact !=
           cluster.master_of(kStrongKey).contact();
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
  cluster.on_stored = [&] { was_in_sync &= has_all_copies(); };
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
    if (ends_move_of_strong_key(list) && ++commits == 1) cluster.space = Space::kFull;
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
  cluster.run_for(2s);
  expect_all_values(entry);
  EXPECT_EQ(cluster.space, Space::kFull);
}

TEST_F(RingOfFour, ARefusalDoesNotEndTheDoubtAboutAnEarlierCommit) {
  Machine& entry = bystander();
  Machine& leaver = cluster.master_of(kStrongKey);
  // The commit of the leave gets no answer, so it may yet land.
  cluster.on_store_write = [&](const ring::List& list) {
    if (ends_move_of_strong_key(list)) cut_off_store();
  };
  leaver.leave();
  cluster.run_for(2s);
  cluster.on_store_write = [](const ring::List&) {};
  cluster.space = Space::kFull;
  cluster.heal_partitions();
  cluster.run_for(2s);
  EXPECT_EQ(get(entry, kStrongKey).status, OpStatus::kUnavailable);
}

TEST_F(RingOfFour, ARangeThatLostBothCopiesStartsEmpty) {
  Machine& entry = bystander();
  cluster.backup_of(kStrongKey).kill();
  cluster.master_of(kStrongKey).kill();
  cluster.run_for(12s);
  EXPECT_TRUE(has_value(entry, kStrongKey, kAbsent));
  EXPECT_TRUE(cluster.settle());
}

TEST_F(RingOfFour, OneSurvivorWaitsForTheOperator) {
  Machine& entry = bystander();
  for (const auto& each : cluster.machines()) {
    if (each.get() != &entry) each->kill();
  }
  cluster.run_for(60s);
  EXPECT_EQ(get(entry, kStrongKey).status, OpStatus::kUnavailable);
  cluster.change_list([&](ring::List& list) {
    for (size_t member = 0; member < list.members.size(); ++member) {
      if (list.members[member].contact != entry.contact())
        fail(list, member, ring::Liveness::kDead);
    }
  });
  EXPECT_TRUE(cluster.settle());
  EXPECT_TRUE(has_value(entry, kStrongKey, kAbsent));
}

TEST_F(RingOfFour, NodesComeBackOneByOneAtNewAddresses) {
  for (const auto& each : cluster.machines()) each->kill();
  for (const auto& each : cluster.machines()) {
    each->change_address();
    each->start();
    cluster.run_for(3s);
  }
  ASSERT_TRUE(cluster.settle());
  EXPECT_EQ(cluster.stored()->members.size(), 4);
  expect_no_values(bystander());
}

TEST_F(RingOfFour, ASpareReplacesADeadNode) {
  Machine& spare = cluster.add_machine(true);
  spare.start();
  ASSERT_TRUE(cluster.settle());
  EXPECT_EQ(cluster.stored()->members.size(), 4);
  cluster.master_of(kStrongKey).kill();
  ASSERT_TRUE(cluster.settle());
  EXPECT_TRUE(cluster.stored()->find(spare.contact().token));
  expect_all_values(spare);
}

TEST_F(RingOfFour, RunningNodesWithOneNameAreAllListed) {
  for (const bool is_spare : {false, false, true, true}) {
    Machine& machine = cluster.add_machine(is_spare);
    machine.node_name = is_spare ? "spare" : "member";
    machine.start();
    cluster.run_for(3s);
  }
  EXPECT_EQ(cluster.stored()->live_members(), 6);
  EXPECT_EQ(cluster.stored()->spares.size(), 2);
}

TEST_F(RingOfFour, AReadThatMayMissFailsSoon) {
  Machine& entry = cluster.backup_of(kStrongKey);
  cut_off_store();
  cluster.master_of(kStrongKey).kill();
  cluster.run_for(2s);
  EXPECT_EQ(cluster.ask(entry, {.key = kStrongKey, .may_miss = true}).status,
            OpStatus::kUnavailable);
  EXPECT_LT(cluster.longest_wait, 200ms);
}

TEST_F(RingOfFour, AFlushNeedsNoStore) {
  cut_off_store();
  ASSERT_EQ(cluster.ask(bystander(), {Action::kFlush}).status, OpStatus::kServed);
  for (const auto& each : cluster.machines()) EXPECT_EQ(each->cache, (std::array<Value, kKeys>{}));
}

TEST_F(RingOfFour, AFlushOfAPrefixNeedsNoStoreAndSparesOtherKeys) {
  Machine& spare = cluster.add_machine(true);
  spare.start();
  ASSERT_TRUE(cluster.settle());
  cut_off_store();
  ASSERT_EQ(cluster.ask(spare, {Action::kFlushPrefix, kEventualKey}).status, OpStatus::kServed);
  for (size_t key = 0; key < kKeys; ++key) {
    const Value left = name_of(key).starts_with('e') ? kAbsent : key + 1;
    EXPECT_EQ(cluster.master_of(key).cache[key], left) << key;
    EXPECT_EQ(cluster.backup_of(key).cache[key], left) << key;
  }
}

TEST_F(RingOfFour, ANodeThatMissedFlushesOfPrefixesBringsNothingBackAndDropsNothingNewer) {
  Machine& absent = cluster.master_of(kStrongKey);
  Machine& entry = bystander();
  absent.stop_process(8s);
  cluster.run_for(3s);
  for (const size_t key : {kStrongKey, kStrongKey + 1})
    ASSERT_EQ(cluster.ask(entry, {Action::kFlushPrefix, key}).status, OpStatus::kServed);
  ASSERT_EQ(cluster.ask(entry, {Action::kSet, kStrongKey + 1, 99}).status, OpStatus::kServed);
  cluster.run_for(6s);
  ASSERT_TRUE(cluster.settle());
  cluster.run_for(2s);
  EXPECT_TRUE(has_value(absent, kStrongKey, kAbsent));
  EXPECT_TRUE(has_value(absent, kStrongKey + 1, 99));
  EXPECT_EQ(cluster.disagreement(), std::nullopt);
}

TEST_F(RingOfFour, AMemberWithTooManyPendingPrefixesRefusesOnlyNewOnes) {
  const auto flush = [&](size_t key) {
    return cluster.ask(bystander(), {Action::kFlushPrefix, key}).status;
  };
  ASSERT_EQ(flush(kStrongKey), OpStatus::kServed);
  cluster.machine_of(2).pending_prefixes = replicator::PrefixFlusher::kMostPending;
  EXPECT_EQ(flush(kStrongKey), OpStatus::kServed);
  EXPECT_EQ(flush(kStrongKey + 1), OpStatus::kTooManyPrefixes);
  EXPECT_TRUE(has_value(bystander(), kStrongKey + 1, kStrongKey + 2));
  cluster.machine_of(2).pending_prefixes = 0;
  cluster.run_for(1s);
  EXPECT_EQ(flush(kStrongKey + 1), OpStatus::kServed);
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
  Machine& leaver = cluster.master_of(kStrongKey);
  // The store becomes unreachable just as the leave is committed.
  cluster.on_store_write = [&](const ring::List& list) {
    if (ends_move_of_strong_key(list)) cut_off_store();
  };
  leaver.leave();
  cluster.run_for(4s);
  ASSERT_EQ(cluster.stored()->members.size(), 4);
  cluster.on_store_write = [](const ring::List&) {};
  cluster.on_stored = [&] { EXPECT_TRUE(has_all_copies()); };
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

// Six nodes in three zones.
class ZonedRing : public testing::TestWithParam<size_t> {
 protected:
  void SetUp() override {
    cluster.zones = 3;
    cluster.settings.rules.copies = GetParam();
    ASSERT_TRUE(cluster.grow_by(6));
    cluster.run_for(1s);
  }

  void send_to_all_keys(Machine& entry, Action action) {
    for (size_t key = 0; key < kKeys; ++key) cluster.send(entry, key, {{action}});
  }

  Cluster cluster{1};
};

TEST_P(ZonedRing, ServesEveryKeyWithinTwoSecondsOfAZoneBeingCutOff) {
  Machine& inside = cluster.machine_at("0");
  Machine& outside = cluster.machine_at("1");
  send_to_all_keys(inside, Action::kSet);
  cluster.run_for(100ms);
  for (const size_t cut_off : {0U, 3U}) {
    for (const size_t other : {size_t{1}, size_t{2}, size_t{4}, size_t{5}, World::kStore})
      cluster.cut_both_ways(cut_off, other);
  }
  cluster.run_for(2s);
  const size_t served = cluster.served;
  send_to_all_keys(outside, Action::kSet);
  cluster.run_for(20ms);
  EXPECT_EQ(cluster.served, served + kKeys);
  send_to_all_keys(inside, Action::kGet);
  cluster.run_for(15s);
  cluster.heal_partitions();
  ASSERT_TRUE(cluster.settle());
  EXPECT_EQ(cluster.stored()->members.size(), 6);
  EXPECT_EQ(cluster.losses, 0);
  EXPECT_EQ(cluster.violation(), std::nullopt);
}

TEST_P(ZonedRing, AReadGoesToTheNearestCopy) {
  for (size_t key = 0; key < kKeys; ++key) {
    for (const auto& entry : cluster.machines()) {
      Machine* nearest = nullptr;
      for (const size_t holder : cluster.cell_of(key).holders) {
        if (cluster.machine_of(holder).zone() == entry->zone())
          nearest = &cluster.machine_of(holder);
      }
      EXPECT_EQ(entry->read_directly(key).has_value(), nearest == entry.get());
      ASSERT_TRUE(nearest != nullptr || GetParam() < 3);
      if (nearest == nullptr) continue;
      nearest->reads = 0;
      cluster.ask(*entry, {Action::kGet, key});
      EXPECT_EQ(nearest->reads, 1);
    }
  }
}

INSTANTIATE_TEST_SUITE_P(Copies, ZonedRing, testing::Values(2, 3));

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

// Cuts off some holders of a key, writes the key elsewhere after `meanwhile`, and then reads it at
// its old master. Returns whether the history is no longer linearizable.
bool shows_an_old_value(Bug bug, size_t cut_off_holders,
                        const std::function<void(Cluster&)>& meanwhile) {
  Cluster cluster(1);
  cluster.bug = bug;
  EXPECT_TRUE(cluster.grow_by(5));
  Machine& master = cluster.master_of(kStrongKey);
  cluster.send(master, kStrongKey, {{Action::kSet}});
  cluster.run_for(1s);
  std::set<size_t> inside{master.number()};
  if (cut_off_holders == 2) inside.insert(cluster.backup_of(kStrongKey).number());
  Machine* outside = nullptr;
  for (const auto& other : cluster.machines()) {
    if (inside.contains(other->number())) continue;
    outside = other.get();
    for (const size_t each : inside) {
      cluster.cut_both_ways(each, other->number());
      cluster.cut_both_ways(each, World::kStore);
    }
  }
  meanwhile(cluster);
  cluster.send(*outside, kStrongKey, {{Action::kSet}});
  EXPECT_TRUE(cluster.run_until([&] { return cluster.served == 2; }, 3s));
  cluster.send(master, kStrongKey, {{Action::kGet}});
  cluster.run_for(4s);
  return cluster.violation().has_value();
}

TEST(RingLeases, AMasterThatIsRemovedByForceIsWaitedOut) {
  const auto remove_master = [](Cluster& cluster) {
    const size_t master = cluster.cell_of(kStrongKey).master();
    cluster.change_list(
        [=](ring::List& list) { fail(list, master, ring::Liveness::kPresumedDead); });
  };
  EXPECT_FALSE(shows_an_old_value(Bug::kNone, 1, remove_master));
  EXPECT_TRUE(shows_an_old_value(Bug::kSkippedLeaseWait, 1, remove_master));
}

TEST(RingLeases, HoldersThatAreCutOffTogetherStopBeforeTheirCellStartsEmpty) {
  const auto await_loss = [](Cluster& cluster) {
    EXPECT_TRUE(cluster.run_until([&] { return cluster.losses != 0; }, 12s));
  };
  EXPECT_FALSE(shows_an_old_value(Bug::kNone, 2, await_loss));
  EXPECT_TRUE(shows_an_old_value(Bug::kNoFence, 2, await_loss));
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
    cluster.change_list([](ring::List& list) {
      for (const size_t member : {0U, 1U}) fail(list, member, ring::Liveness::kDead);
    });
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
  world.most_members = nodes;
  world.settings.rules.cells_per_node = 1;
  ring::List list{.ring = 1, .version = 1, .founded = 1, .rules = world.settings.rules};
  for (size_t node = 0; node < nodes; ++node) {
    Machine& machine = world.add_machine();
    machine.start();
    list.members.push_back(
        {.id = ring::Id(static_cast<uint32_t>(node + 1)),
         .contact = machine.contact(),
         .last = node + 1 == nodes ? UINT64_MAX : UINT64_MAX / nodes * (node + 1) - 1,
         .admitted = 1});
    const auto master = static_cast<uint16_t>(node);
    list.cells.push_back({.first = UINT64_MAX / nodes * node, .changed = 1});
    list.cells.back().holders.push_back(master);
    list.cells.back().holders.push_back(static_cast<uint16_t>((node + 1) % nodes));
  }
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
