#include "peers/proxy/sharing/coordinator.hpp"

#include <list>

#include <gtest/gtest.h>

#include "peers/proxy/sharing/encoding.hpp"
#include "tests/draws.hpp"

namespace proxy::sharing {
namespace {

constexpr int64_t kTickNs = 50'000'000;
constexpr std::string_view kServerNames =
    "abc\xe9"
    "e";

// Each letter is a server.
Proposal proposal_of(const std::string& servers) {
  Proposal proposal;
  std::vector<NamedMember> members;
  for (const char letter : servers) {
    members.push_back({{{letter}}, {letter}});
    proposal.locations[{letter}] = {letter};
  }
  proposal.list = List::of(members, {.members = {}, .replicas = 2});
  return proposal;
}

// Real Coordinators, with models of their proxies and servers. Items are left out: it only tracks
// whose acknowledged writes each server has missed.
class SharingSimulation {
 public:
  // With `extra_lease_ns`, proxies go on serving after their lease.
  SharingSimulation(uint64_t seed, int64_t extra_lease_ns)
      : draws_(seed), extra_lease_ns_(extra_lease_ns) {
    for (const char letter : kServerNames) servers_[{letter}].id = ++last_id_;
    for (int count = 0; count < 3; ++count) start_proxy("abc");
    for (int ticks = 0; ticks < 20; ++ticks) tick();
  }

  // Returns the first fault that it finds, or an empty text.
  std::string run() {
    for (int events = 0; events < 25 && fault_.empty(); ++events) {
      upset();
      for (size_t ticks = draws_.any_scale(80); ticks != 0; --ticks) tick();
    }
    for (auto& [name, server] : servers_) server.is_hung = false;
    for (ModelProxy& proxy : proxies_) proxy.cut_off.clear();
    for (int ticks = 0; ticks < 400 && !is_settled(); ++ticks) tick();
    return fault_.empty() && !is_settled() ? "it does not recover" : fault_;
  }
  const State& state() const { return proxies_.front().coordinator.state(); }
  const std::vector<State>& samples() const { return samples_; }

 private:
  struct ModelServer {
    uint64_t id = 0;
    State copy;
    bool is_hung = false;
    std::set<ProxyId> missed;
  };
  struct ModelProxy {
    ProxyId id;
    Coordinator coordinator;
    std::set<std::string> cut_off{};
    std::set<std::string> caught_up{};
    int64_t stalled_until_ns = 0;
  };

  void start_proxy(const std::string& servers) {
    const ProxyId id = ++last_id_;
    proxies_.push_back({id, Coordinator({.id = id, .refill_time = 2}, {}, 0, now_ns_)});
    proxies_.back().coordinator.propose(proposal_of(servers));
    proxies_.back().coordinator.step(now_ns_);
  }

  // All lists have "a" and "b", so that a new proxy finds the others.
  std::string any_list() {
    std::string servers = "ab";
    for (const char letter : kServerNames.substr(2)) servers.append(draws_.below(2), letter);
    return servers;
  }

  void upset() {
    const auto proxy = std::next(proxies_.begin(), static_cast<ptrdiff_t>(draws_.below(3)));
    const std::string name{kServerNames[draws_.below(kServerNames.size())]};
    const auto is_hung = [](const auto& entry) { return entry.second.is_hung; };
    switch (draws_.below(8)) {
      case 0:
        servers_[name].is_hung = std::ranges::none_of(servers_, is_hung);
        break;
      case 1:
        if (name != "a") servers_[name] = {.id = ++last_id_, .copy = {}, .missed = {}};
        break;
      case 2:
        proxies_.erase(proxy);
        start_proxy(any_list());
        break;
      case 3:  // To leave out a server that is cut off is to promise that it is gone.
        if (proxy->cut_off.empty()) proxy->coordinator.propose(proposal_of(any_list()));
        break;
      case 4:
        proxy->stalled_until_ns = now_ns_ + kTickNs * static_cast<int64_t>(draws_.below(80));
        break;
      case 5:
        for (const char letter : kServerNames) {
          if (draws_.one_in(2)) proxy->cut_off.insert({letter});
        }
        break;
      default:
        proxy->cut_off.clear();
        servers_[name].is_hung = false;
    }
    samples_.push_back(proxies_.front().coordinator.state());
  }

  void tick() {
    now_ns_ += kTickNs;
    for (ModelProxy& proxy : proxies_) {
      if (now_ns_ >= proxy.stalled_until_ns) run_proxy(proxy);
    }
    for (const ModelProxy& proxy : proxies_) serve(proxy);
  }

  void run_proxy(ModelProxy& proxy) {
    Coordinator& coordinator = proxy.coordinator;
    coordinator.on_applied(coordinator.digest());
    for (auto& [name, seen] : coordinator.observations()) {
      ModelServer& server = servers_.at(name);
      if (server.is_hung || proxy.cut_off.contains(name)) {
        seen.contact = proxy.cut_off.contains(name) ? Contact::kCutOff : Contact::kSilent;
        seen.readiness = Readiness::kFailed;
        seen.id = 0;
        proxy.caught_up.erase(name);
      } else if (!draws_.one_in(3)) {
        exchange(coordinator, server, seen);
        seen.readiness = readiness_for(proxy, name);
      }
    }
    coordinator.step(now_ns_);
    std::erase_if(proxy.caught_up, [&](const std::string& name) {
      const auto found = coordinator.state().servers.find(name);
      if (found != coordinator.state().servers.end() &&
          found->second.status.phase >= Phase::kJoining) {
        return false;
      }
      if (coordinator.observations().contains(name))
        coordinator.observations().at(name).readiness = Readiness::kConnecting;
      return true;
    });
  }

  void exchange(Coordinator& coordinator, ModelServer& server, Observation& seen) const {
    seen.lost_state |= server.copy.is_empty();
    if (!server.copy.is_empty() && server.copy != coordinator.state())
      coordinator.on_read(server.copy, now_ns_);
    server.copy = coordinator.state();
    seen.contact = Contact::kAnswers;
    seen.id = server.id;
    seen.may_be_new = true;
    seen.revision = coordinator.revision();
    seen.confirmed_ns = now_ns_;
  }

  // What a HealthChecker does.
  Readiness readiness_for(ModelProxy& proxy, const std::string& name) {
    ModelServer& server = servers_.at(name);
    const auto found = proxy.coordinator.state().servers.find(name);
    if (found == proxy.coordinator.state().servers.end() ||
        found->second.identity.id != server.id) {
      proxy.caught_up.erase(name);
      return Readiness::kConnecting;
    }
    if (found->second.status.phase < Phase::kJoining) return Readiness::kReady;
    if (proxy.caught_up.contains(name)) return Readiness::kCaughtUp;
    if (draws_.one_in(2)) return Readiness::kReady;
    if (const auto flush = proxy.coordinator.flush_due(name)) {
      server.missed.clear();
      server.copy = {};
      proxy.coordinator.on_flushed(name, *flush, now_ns_);
    }
    server.missed.erase(proxy.id);
    proxy.caught_up.insert(name);
    return Readiness::kCaughtUp;
  }

  bool is_serving(const ModelProxy& proxy) const {
    const Lists& lists = proxy.coordinator.state().lists;
    return now_ns_ < proxy.coordinator.lease_end_ns() + extra_lease_ns_ &&
           lists.step != Step::kPaused;
  }

  // A proxy's threads go on with their last snapshot while its first thread stands still.
  void serve(const ModelProxy& proxy) {
    if (!is_serving(proxy)) return;
    const State& state = proxy.coordinator.state();
    for (auto& [name, server] : servers_) {
      const auto found = state.servers.find(name);
      if (found == state.servers.end() || found->second.status.phase == Phase::kOut) {
        server.missed.insert(proxy.id);
      } else if (found->second.status.phase > Phase::kJoining && !found->second.needs_flush() &&
                 proxy.caught_up.contains(name) && found->second.identity.id == server.id &&
                 !server.missed.empty()) {
        fault_ = "a server is read that has missed a write";
      }
    }
    for (const ModelProxy& other : proxies_) {
      if (is_serving(other) && other.coordinator.state().lists.current != state.lists.current)
        fault_ = "two lists are in force";
    }
  }

  bool is_settled() const {
    return std::ranges::all_of(proxies_, [this](const ModelProxy& proxy) {
      const auto is_up = [](const auto& entry) { return entry.second.status.phase == Phase::kUp; };
      return is_serving(proxy) && !proxy.coordinator.is_proposing() &&
             std::ranges::all_of(proxy.coordinator.state().servers, is_up);
    });
  }

  Draws draws_;
  int64_t extra_lease_ns_;
  int64_t now_ns_ = 1'800'000'000'000'000'000;
  uint64_t last_id_ = 0;
  std::map<std::string, ModelServer> servers_;
  std::list<ModelProxy> proxies_;
  std::vector<State> samples_;
  std::string fault_;
};

TEST(ProxySharing, NoProxyReadsAServerThatHasMissedAWrite) {
  const char* const count = std::getenv("SHARING_SEEDS");
  for (uint64_t seed = 1; seed <= (count != nullptr ? std::stoull(count) : 12); ++seed)
    EXPECT_EQ(SharingSimulation(seed, 0).run(), "") << "seed " << seed;
}

TEST(ProxySharing, CatchesAProxyThatOutlastsItsLease) {
  uint64_t seed = 1;
  while (seed < 200 && SharingSimulation(seed, 3 * Coordinator::kLeaseNs).run().empty()) ++seed;
  EXPECT_LT(seed, 200);
}

TEST(ProxySharing, StatesMergeInAnyOrderAndSurviveEncoding) {
  SharingSimulation simulation(1, 0);
  simulation.run();
  const auto merged = [](State state, const State& other) {
    merge(state, other);
    return state;
  };
  for (const State& one : simulation.samples()) {
    if (one.is_empty()) continue;
    ASSERT_EQ(decode(encode(one)), one);
    ASSERT_EQ(merged(one, one), one);
    for (const State& other : simulation.samples()) {
      if (other.is_empty()) continue;
      ASSERT_EQ(merged(one, other), merged(other, one));
      ASSERT_EQ(merged(merged(one, other), one), merged(one, other));
    }
  }
}

TEST(ProxySharing, ADamagedStateIsRefusedOrCanBeUsed) {
  const std::string text = encode(SharingSimulation(1, 0).state());
  Draws draws(1);
  size_t accepted = 0;
  for (int round = 0; round < 2000; ++round) {
    std::string damaged = text;
    damaged[draws.below(text.size())] = "0179,[]\"-"[draws.below(9)];
    const std::optional<State> state = decode(damaged);
    if (!state) continue;
    ++accepted;
    const BackendList& list = state->lists.current.placement;
    ASSERT_EQ(Placement(list).holders("key").size(), list.replicas) << damaged;
  }
  EXPECT_GT(accepted, 0);
  EXPECT_LT(accepted, 2000);
  EXPECT_FALSE(decode(std::string(100'000, '[')));
}

}  // namespace
}  // namespace proxy::sharing
