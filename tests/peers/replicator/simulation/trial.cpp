#include "tests/peers/replicator/simulation/trial.hpp"

namespace simulation {
namespace {

constexpr size_t kMaxMachines = 8;
constexpr size_t kMaxRequests = 100;  // In flight at one machine.

class Trial {
 public:
  Trial(uint64_t seed, Faults faults, Bug bug) : cluster_(seed), faults_(faults) {
    cluster_.bug = bug;
    cluster_.max_latency = draws_.one_in(2) ? 200us : 1ms;
    cluster_.buckets = draws_.one_in(2) ? 2 : 64;
    cluster_.dirty_keys = draws_.one_in(2) ? 4 : 64;
    cluster_.zones = draws_.one_in(2) ? 0 : 3;
    // With the higher latency, the clients' load alone makes some requests wait that long.
    cluster_.reads_may_miss = draws_.one_in(2) && cluster_.max_latency == 200us;
    cluster_.settings.rules.copies = any_copies();
    cluster_.settings.rules.cells_per_node = any_cells();
    if (faults == Faults::kMany) cluster_.settings.leave_timeout = cluster_.time_up_to(6s);
  }

  Report run() {
    std::optional<std::string> failure = run_all_phases();
    if (failure) *failure += "\n" + cluster_.text_of_lists(0);
    return {cluster_.violation(),  failure,         cluster_.served,
            cluster_.direct_reads, cluster_.losses, cluster_.stored()->version};
  }

 private:
  size_t any_copies() { return draws_.between(faults_ == Faults::kOneAtATime ? 2 : 1, 3); }
  size_t any_cells() { return draws_.one_in(3) ? 1 : draws_.between(2, 6); }

  std::optional<std::string> run_all_phases() {
    if (!cluster_.grow_by(draws_.between(1, 5))) return "the ring did not form";
    cluster_.add_machine(true).start();
    send_traffic();
    if (faults_ == Faults::kMany) inject_many_faults();
    for (int change = 0; change < 4 && faults_ != Faults::kMany; ++change) {
      if (!change_once()) return "the ring did not settle after a change";
    }
    heal();
    if (!cluster_.settle()) return "the ring did not heal";
    is_sending_ = false;
    if (!cluster_.run_until([&] { return cluster_.pending == 0; }, 20s)) return "a request hangs";
    if (!cluster_.settle()) return "the ring did not stay healed";
    return check_final_state();
  }

  std::optional<std::string> check_final_state() {
    if (faults_ != Faults::kMany && cluster_.losses != 0) return "a cell was lost";
    if (next_version(*cluster_.stored()).has_moves()) return "the planner has not finished";
    if (faults_ == Faults::kNone && cluster_.failed != 0) return "a request failed";
    if (faults_ == Faults::kNone && cluster_.longest_wait > 1250 * cluster_.max_latency)
      return "a request was slow";
    // A process that has just restarted waits out the leases that it may have granted.
    cluster_.run_for(cluster_.settings.rules.lease * 11 / 10);
    const size_t served = cluster_.served;
    for (size_t key = 0; key < kKeys; ++key) cluster_.send(*any_entry(), key, {{Action::kGet}});
    cluster_.run_for(1s);
    if (cluster_.served != served + kKeys) return "a key is not served";
    return cluster_.disagreement();
  }

  template <typename Predicate>
  Machine* any_machine(Predicate fits) {
    std::vector<Machine*> found;
    for (const auto& machine : cluster_.machines()) {
      if (fits(*machine)) found.push_back(machine.get());
    }
    return found.empty() ? nullptr : found[draws_.below(found.size())];
  }
  Machine* any_entry() {
    return any_machine([](const Machine& each) { return each.is_up() && !each.is_leaving(); });
  }

  // Sends random requests until the trial ends, and more of them while the ring changes.
  void send_traffic() {
    using enum Action;
    constexpr std::array kMix{kGet, kGet, kGet, kGet, kSet, kSet, kSet, kAdd, kDelete};
    if (!is_sending_) return;
    if (Machine* const entry = any_entry(); entry != nullptr && entry->requests() < kMaxRequests) {
      std::vector<Action> actions(draws_.one_in(3) ? 3 : 1);
      for (Action& action : actions) action = kMix.at(draws_.below(kMix.size()));
      if (draws_.one_in(300)) actions = {kFlush};
      if (draws_.one_in(60)) actions = {kFlushPrefix};
      cluster_.send(*entry, draws_.below(kKeys), actions);
      if (draws_.one_in(20)) entry->cache[kKeys - 1 - draws_.below(2)] = kAbsent;
    }
    const bool is_heavy = cluster_.now() < cluster_.last_change_at + 15ms;
    cluster_.after(cluster_.time_up_to(is_heavy ? 2ms : 30ms), [this] { send_traffic(); });
  }

  bool change_once() {
    const Time began = cluster_.now();
    change_members();
    if (faults_ == Faults::kOneAtATime) {
      cluster_.run_until([&] { return cluster_.last_change_at > began; }, 1s);
      cluster_.run_for(cluster_.time_up_to(cluster_.max_latency * 60));
      inject_fault();
      cluster_.run_for(cluster_.time_up_to(3s));
      heal();
    }
    cluster_.run_for(1s);
    return cluster_.run_until([&] { return cluster_.now() > quiet_at_; }, 20s) && cluster_.settle();
  }

  void inject_many_faults() {
    cluster_.is_unreliable = draws_.one_in(2);
    for (int step = 0; step < 20; ++step) {
      const Time began = cluster_.now();
      if (draws_.one_in(3)) change_members();
      if (draws_.one_in(2)) inject_fault();
      if (draws_.one_in(4)) cluster_.heal_partitions();
      if (draws_.one_in(30)) cluster_.run_for(9s);  // Long enough for cells to start empty.
      if (draws_.one_in(3)) cluster_.space = Space::kEnough;
      if (draws_.one_in(3)) restart_one();
      if (draws_.one_in(8)) remove_one_by_force();
      const bool aims = draws_.one_in(2);
      cluster_.run_until([&] { return aims && cluster_.last_change_at > began; },
                         cluster_.time_up_to(2500ms));
      cluster_.run_for(cluster_.time_up_to(20ms));
    }
  }

  void change_members() {
    const ring::List& list = *cluster_.stored();
    const size_t member = draws_.below(std::max<size_t>(list.members.size(), 1));
    const size_t choice = draws_.below(5);
    if (choice == 4) {
      cluster_.change_list([this](ring::List& draft) {
        if (draws_.one_in(2)) return set_cells_per_node(draft, any_cells());
        draft.rules.copies = any_copies();
      });
    } else if (choice == 0 && !list.spares.empty() && !list.members.empty() &&
               list.members[member].is_staying() && can_split(list, member)) {
      const ring::Contact spare = list.spares.front();
      cluster_.change_list([&](ring::List& draft) { split(draft, member, spare); });
    } else if (choice <= 1 && !restart_one() && cluster_.machines().size() < kMaxMachines) {
      cluster_.add_machine(draws_.one_in(4)).start();
    } else if (choice > 1 && list.live_members() > fewest_members()) {
      if (choice == 2) return cluster_.machine_of(member).leave();
      cluster_.change_list([&](ring::List& draft) { decommission(draft, member); });
    }
  }

  // With only two members, a leave during a failure would leave none.
  size_t fewest_members() const {
    return faults_ == Faults::kMany ? 0 : faults_ == Faults::kNone ? 1 : 2;
  }

  void inject_fault() {
    Machine* const victim = any_machine(std::mem_fn(&Machine::is_up));
    if (victim == nullptr) return;
    const Time span = cluster_.time_up_to(draws_.one_in(2) ? 500ms : 4s);
    const bool is_only_copy = std::ranges::any_of(
        cluster_.stored()->cells, [](const ring::Cell& cell) { return cell.holders.size() < 2; });
    quiet_at_ = std::max(quiet_at_, cluster_.now() + span);
    cluster_.last_change_at = cluster_.now();
    switch (draws_.below(10)) {
      case 0:
      case 1:
        if (faults_ == Faults::kMany || !is_only_copy) victim->kill();
        return;
      case 2:
        return victim->kill_process(draws_.one_in(4) ? span : 5ms);
      case 3:
        return victim->stop_process(span);
      case 4:
        return victim->stop_cache(span);
      case 5:
        return victim->kill_process_after(draws_.between(1, 40));
      case 6:
        cluster_.space = draws_.one_in(2) ? Space::kFull : Space::kAlmostFull;
        return;
      default:
        return partition_around(victim->number());
    }
  }

  void partition_around(size_t victim) {
    const size_t count = cluster_.machines().size();
    const size_t kind = draws_.below(5);
    const size_t companion = faults_ == Faults::kMany ? draws_.below(count) : victim;
    if (kind == 0) return cluster_.cut(victim, draws_.below(count));
    for (size_t other = 0; other < count; ++other) {
      if (kind == 1) {
        cluster_.cut_both_ways(other, World::kStore);
      } else if (other != victim && other != companion) {
        cluster_.cut_both_ways(victim, other);
        cluster_.cut_both_ways(companion, other);
      }
    }
    if (kind < 3) return;
    cluster_.cut_both_ways(victim, World::kStore);
    if (draws_.one_in(2)) cluster_.cut_both_ways(companion, World::kStore);
  }

  // Restarts a machine that is down. Its cache may still hold old values.
  bool restart_one() {
    Machine* const machine = any_machine([](const Machine& each) { return !each.is_up(); });
    if (machine == nullptr) return false;
    if (draws_.one_in(2)) machine->cache = {};
    if (draws_.one_in(2)) machine->change_address();
    machine->start();
    return true;
  }

  void remove_one_by_force() {
    const Machine* const dead = any_machine([](const Machine& each) { return !each.is_up(); });
    if (dead == nullptr) return;
    if (const std::optional<size_t> member = cluster_.stored()->find_at(dead->address())) {
      const auto liveness =
          draws_.one_in(2) ? ring::Liveness::kDead : ring::Liveness::kPresumedDead;
      cluster_.change_list([&](ring::List& draft) { fail(draft, *member, liveness); });
    }
  }

  void heal() {
    cluster_.is_unreliable = false;
    cluster_.space = Space::kEnough;
    cluster_.heal_partitions();
    for (const auto& machine : cluster_.machines()) machine->kill_process_after(0);
    const auto is_leaving = [](const Machine& each) { return each.is_up() && each.is_leaving(); };
    const auto has_leaver = [&] {
      return std::ranges::any_of(cluster_.stored()->members, &ring::Member::is_leaving) ||
             any_machine(is_leaving) != nullptr;
    };
    cluster_.run_until(
        [&] {
          while (restart_one()) continue;
          return cluster_.now() > quiet_at_ && !has_leaver();
        },
        60s);
  }

  Cluster cluster_;
  Draws& draws_ = cluster_.draws;
  Faults faults_;
  bool is_sending_ = true;
  Time quiet_at_{};  // Every stop and restart is over by then.
};

}  // namespace

Report run_trial(uint64_t seed, Faults faults, Bug bug) { return Trial(seed, faults, bug).run(); }

}  // namespace simulation
