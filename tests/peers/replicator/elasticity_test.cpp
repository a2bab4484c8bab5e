#include <gtest/gtest.h>

#include "tests/peers/replicator/simulation/cluster.hpp"

namespace simulation {
namespace {

using replicator::ProvisionAction;

// A ring of one node, whose provisioner starts simulated machines.
class ElasticRing : public testing::Test {
 protected:
  void SetUp() override {
    cluster.buckets = 256;
    cluster.settings.elasticity = {.max_nodes = 5,
                                   .min_nodes = 2,
                                   .busy_rate = 400,
                                   .split_after = 1s,
                                   .leave_after = 4s,
                                   .has_provisioner = true,
                                   .provision_timeout = 3s};
    cluster.provision = [this](ProvisionAction action, const std::string& name) {
      return provision(action, name);
    };
    cluster.on_stored = [this, watch = cluster.on_stored] {
      watch();
      const size_t size = cluster.stored()->members.size();
      if (sizes.empty() || sizes.back() != size) sizes.push_back(size);
    };
    ASSERT_TRUE(cluster.grow_by(1));
  }

  bool provision(ProvisionAction action, const std::string& name) {
    EXPECT_NE(cluster.stored()->find_instance(name), nullptr);
    if (action == ProvisionAction::kRelease) {
      if (std::exchange(release_fails, false)) return false;
      if (Machine* const machine = instances[name]) machine->kill();
      instances.erase(name);
      return true;
    }
    created_at.push_back(cluster.now());
    instances[name] = nullptr;
    if (!boots) return create_succeeds;
    Machine& machine = *(instances[name] = &cluster.add_machine(true));
    machine.instance = name;
    machine.start();
    return true;
  }

  // Reads the last `keys` keys in turn through all members, at `rate` reads a second.
  void load(size_t rate, Time span, size_t keys = kKeys) {
    for (const Time end = cluster.now() + span; cluster.now() < end;
         cluster.run_for(Time(1s) / rate)) {
      cluster.machine_of(++reads / kKeys % cluster.stored()->members.size())
          .request({Action::kGet, kKeys - 1 - reads % keys}, 0, [](Outcome) {});
    }
  }

  Cluster cluster{1};
  std::map<std::string, Machine*> instances;
  std::vector<size_t> sizes;
  std::vector<Time> created_at;
  size_t reads = 0;
  bool boots = true;
  bool create_succeeds = true;
  bool release_fails = false;
};

TEST_F(ElasticRing, GrowsUnderSteadyLoadHoldsStillAndShrinksWhenIdle) {
  load(300, 10s);
  EXPECT_EQ(sizes, std::vector<size_t>{1});
  load(900, 40s);
  EXPECT_TRUE(std::ranges::is_sorted(sizes));
  EXPECT_GE(sizes.back(), 3);
  cluster.run_for(40s);
  EXPECT_EQ(sizes.back(), 2);
  EXPECT_EQ(instances.size(), cluster.stored()->instances.size());
  EXPECT_LE(instances.size(), 2);
  EXPECT_TRUE(cluster.is_settled());
  EXPECT_TRUE(
      std::ranges::none_of(cluster.stored()->former_members, &ring::FormerMember::may_return));
  EXPECT_EQ(cluster.losses, 0);
}

TEST_F(ElasticRing, OneHotKeyCausesNoGrowthAtFullSize) {
  ASSERT_TRUE(cluster.grow_by(1));
  load(2000, 20s, 1);
  EXPECT_EQ(sizes, (std::vector<size_t>{1, 2}));
  EXPECT_TRUE(created_at.empty());
}

TEST_F(ElasticRing, TheProvisionerReplacesADeadNode) {
  ASSERT_TRUE(cluster.grow_by(1));
  cluster.machine_of(1).kill();
  cluster.run_for(30s);
  EXPECT_EQ(sizes, (std::vector<size_t>{1, 2, 1, 2}));
  EXPECT_EQ(created_at.size(), 1);
}

TEST_F(ElasticRing, NobodyLeavesWhileItsNeighboursLackSpace) {
  ASSERT_TRUE(cluster.grow_by(2));
  for (size_t key = 0; key < kKeys; ++key)
    cluster.ask(cluster.machine_of(0), {Action::kSet, key, 1});
  for (const auto& machine : cluster.machines()) machine->capacity = kKeys;
  cluster.run_for(20s);
  EXPECT_EQ(sizes.back(), 3);
  for (const auto& machine : cluster.machines()) machine->capacity = 4 * kKeys;
  cluster.run_for(20s);
  EXPECT_EQ(sizes.back(), 2);
  EXPECT_EQ(cluster.stored()->spares.size(), 1);
}

TEST_F(ElasticRing, AFailingProvisionerIsTriedLessAndLessOftenAndLeaksNothing) {
  boots = create_succeeds = false;
  release_fails = true;
  load(600, 30s);
  ASSERT_GE(created_at.size(), 4);
  EXPECT_LE(created_at.size(), 7);
  EXPECT_GT(created_at[3] - created_at[2], created_at[2] - created_at[1]);
  cluster.run_for(70s);
  EXPECT_TRUE(instances.empty() && cluster.stored()->instances.empty());
}

TEST_F(ElasticRing, AnInstanceThatNeverBootsIsReleasedThoughItsRequesterHasDied) {
  ASSERT_TRUE(cluster.grow_by(1));
  boots = false;
  while (instances.empty()) load(1500, 100ms);
  const ring::Instance instance = cluster.stored()->instances.front();
  cluster.machine_of(*cluster.stored()->find(instance.requester)).kill();
  cluster.run_for(15s);
  EXPECT_FALSE(instances.contains(instance.name) || cluster.stored()->find_instance(instance.name));
}

}  // namespace
}  // namespace simulation
