#include "peers/frontend/memory/budget.hpp"

#include <deque>
#include <set>

#include <gtest/gtest.h>
#include <rapidcheck/gtest.h>

#include "peers/frontend/memory/account.hpp"
#include "tests/draws.hpp"

namespace frontend {
namespace {

constexpr size_t kUnit = size_t{1} << 20;

// Connections that ask for input memory as the frontend's do.
class Clients {
 public:
  static constexpr size_t kBudget = 10 * kUnit;

  uint32_t add() {
    accounts_.emplace_back(budget_, share_, 0, accounts_.size());
    return static_cast<uint32_t>(accounts_.size() - 1);
  }
  bool may_reply(uint32_t id) { return accounts_[id].ask(MemoryAccount::kOutput, kUnit, now_ns); }
  bool ask(uint32_t id, size_t bytes) {
    accounts_[id].begin_step();
    const bool is_granted = accounts_[id].ask(MemoryAccount::kInput, bytes, now_ns);
    accounts_[id].update_usage({held(id), 0}, 0, now_ns);
    return is_granted;
  }
  void finish(uint32_t id) {
    accounts_[id].begin_step();
    accounts_[id].update_usage({}, 0, now_ns);
  }
  size_t held(uint32_t id) const { return accounts_[id].granted(MemoryAccount::kInput); }
  std::vector<uint32_t> take_granted() { return budget_.take_granted(0); }
  // Adds clients that each ask for a unit, and returns those that got it.
  std::vector<uint32_t> add_burst(size_t count) {
    std::vector<uint32_t> holders;
    for (; count != 0; --count) {
      if (const uint32_t id = add(); ask(id, kUnit)) holders.push_back(id);
    }
    return holders;
  }

  int64_t now_ns = 0;

 private:
  MemoryBudget budget_{kBudget, 1, [](unsigned) {}};
  MemoryShare share_{kUnit};
  std::deque<MemoryAccount> accounts_;
};

RC_GTEST_PROP(MemoryBudget, StaysWithinItsBoundAndGrantsEveryClaimInTheEnd, (uint64_t seed)) {
  constexpr uint32_t kClients = 30;
  Draws draws(seed);
  Clients clients;
  std::vector<size_t> wanted(kClients);
  std::set<uint32_t> waiting;
  const auto ask = [&](uint32_t id) {
    if (clients.ask(id, wanted[id])) {
      waiting.erase(id);
    } else {
      waiting.insert(id);
    }
  };
  for (uint32_t id = 0; id < kClients; ++id) clients.add();
  for (int step = 0; step < 2000 || !waiting.empty(); ++step) {
    RC_ASSERT(step < 20'000);
    clients.now_ns += static_cast<int64_t>(draws.any_scale(1'000'000'000));
    for (const uint32_t id : clients.take_granted()) {
      if (waiting.contains(id)) ask(id);
    }
    const auto id = static_cast<uint32_t>(draws.below(kClients));
    if (step < 2000 && draws.one_in(2)) {
      wanted[id] = clients.held(id) + kUnit / 2 + draws.any_scale(10 * kUnit);
      ask(id);
    } else if (!waiting.contains(id) || (step < 2000 && draws.one_in(5))) {
      clients.finish(id);
      waiting.erase(id);
    }
    size_t total = 0;
    size_t largest = 0;
    for (uint32_t each = 0; each < kClients; ++each) {
      total += clients.held(each);
      largest = std::max(largest, clients.held(each));
    }
    RC_ASSERT(total - largest <= Clients::kBudget);
  }
}

TEST(MemoryBudget, SmallerClaimsAndRepliesDoNotWaitBehindLargeCommands) {
  Clients clients;
  EXPECT_EQ(clients.add_burst(100).size(), 6);
  EXPECT_TRUE(clients.ask(clients.add(), kUnit / 2));
  EXPECT_TRUE(clients.may_reply(clients.add()));
}

TEST(MemoryBudget, NewAndProvenClientsDoNotWaitForAllThatHaveStalled) {
  Clients clients;
  const uint32_t proven = clients.add();
  for (int transfer = 0; transfer < 8; ++transfer) {
    ASSERT_TRUE(clients.ask(proven, kUnit));
    clients.finish(proven);
  }
  const std::vector<uint32_t> holders = clients.add_burst(400);
  ASSERT_FALSE(clients.ask(proven, kUnit));
  clients.add_burst(400);
  const uint32_t newest = clients.add();
  ASSERT_FALSE(clients.ask(newest, kUnit));

  clients.now_ns += 100 * MemoryBudget::kSlowNs;
  for (const uint32_t id : holders) clients.finish(id);
  EXPECT_TRUE(clients.ask(proven, kUnit));
  EXPECT_TRUE(clients.ask(newest, kUnit));

  // The newest of the crowd stalls too, so the others leave that part free.
  ASSERT_TRUE(clients.ask(newest - 1, kUnit));
  clients.now_ns += 3 * MemoryBudget::kSlowNs;
  clients.finish(newest - 1);
  EXPECT_TRUE(clients.ask(clients.add(), kUnit));
}

TEST(MemoryBudget, AClientThatWasSlowHasToWaitItsTurn) {
  Clients clients;
  const uint32_t slow = clients.add();
  ASSERT_TRUE(clients.ask(slow, kUnit));
  clients.now_ns += 2 * MemoryBudget::kSlowNs;
  clients.finish(slow);
  ASSERT_EQ(clients.add_burst(3).size(), 3);
  EXPECT_FALSE(clients.ask(slow, kUnit));
  EXPECT_TRUE(clients.ask(clients.add(), kUnit));
}

TEST(MemoryShare, LeavesAnAllowanceAfterManyHaveTakenTheirs) {
  MemoryShare share(2 * kUnit);
  EXPECT_EQ(share.allowance(), MemoryShare::kMostAllowance);
  for (int i = 0; i < 50; ++i) share.change(0, share.allowance());
  EXPECT_GT(share.allowance(), MemoryShare::kLeastAllowance);
  for (int i = 0; i < 500; ++i) share.change(0, share.allowance());
  EXPECT_FALSE(share.is_overdrawn());
  for (int i = 0; i < 100; ++i) share.change(0, share.allowance());
  EXPECT_TRUE(share.is_overdrawn());
}

}  // namespace
}  // namespace frontend
