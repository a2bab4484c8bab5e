#include "tests/peers/replicator/simulation/trial.hpp"

namespace simulation {
namespace {

constexpr size_t kMostMachines = 7;
constexpr size_t kMostRequests = 100;  // At one of them.

class Trial {
 public:
  Trial(uint64_t seed, Weather weather, Bug bug) : cluster_(seed), weather_(weather) {
    cluster_.bug = bug;
    cluster_.slowness = draws_.one_in(2) ? 200us : 1ms;
    cluster_.settings.buckets = draws_.one_in(2) ? 2 : 64;
    cluster_.notes = draws_.one_in(2) ? 4 : 64;
    if (weather == Weather::kStorm) cluster_.settings.longest_leave = cluster_.time_up_to(6s);
  }

  Report run() {
    const std::optional<std::string> complaint = run_all_phases();
    return {cluster_.violation(), complaint, cluster_.served, cluster_.stored()->version};
  }

 private:
  std::optional<std::string> run_all_phases() {
    if (!cluster_.grow_by(draws_.between(1, 4))) return "the ring did not form";
    cluster_.add_machine(true).start();
    send_traffic();
    if (weather_ == Weather::kStorm) storm();
    for (int change = 0; change < 4 && weather_ != Weather::kStorm; ++change) {
      if (!change_once()) return "the ring did not settle after a change";
    }
    heal();
    if (!cluster_.settle()) return "the ring did not heal";
    is_sending_ = false;
    if (!cluster_.run_until([&] { return cluster_.pending == 0; }, 20s)) return "a request hangs";
    if (!cluster_.settle()) return "the ring did not stay healed";
    return judge();
  }

  std::optional<std::string> judge() {
    if (weather_ != Weather::kStorm && cluster_.losses != 0) return "a range was lost";
    if (weather_ == Weather::kCalm && cluster_.failed != 0) return "a request failed";
    if (weather_ == Weather::kCalm && cluster_.longest_wait > 250ms) return "a request was slow";
    const size_t served = cluster_.served;
    for (size_t key = 0; key < kKeys; ++key) cluster_.send(*any_entry(), key, {{Action::kGet}});
    cluster_.run_for(1s);
    if (cluster_.served != served + kKeys) return "a key is not served";
    return cluster_.disagreement();
  }

  template <typename Fits>
  Machine* any_machine(Fits fits) {
    std::vector<Machine*> found;
    for (const auto& machine : cluster_.machines()) {
      if (fits(*machine)) found.push_back(machine.get());
    }
    return found.empty() ? nullptr : found[draws_.below(found.size())];
  }
  Machine* any_entry() {
    return any_machine([](const Machine& each) { return each.is_up() && !each.is_leaving(); });
  }

  // It is heavy while the ring changes.
  void send_traffic() {
    using enum Action;
    constexpr std::array kMix{kGet, kGet, kGet, kGet, kSet, kSet, kSet, kAdd, kDelete};
    if (!is_sending_) return;
    if (Machine* const entry = any_entry(); entry != nullptr && entry->requests() < kMostRequests) {
      std::vector<Action> actions(draws_.one_in(3) ? 3 : 1);
      for (Action& action : actions) action = kMix.at(draws_.below(kMix.size()));
      if (draws_.one_in(300)) actions = {kFlush};
      cluster_.send(*entry, draws_.below(kKeys), actions);
      if (draws_.one_in(20)) entry->cache[kKeys - 1 - draws_.below(2)] = kAbsent;
    }
    const bool is_heavy = cluster_.now() < cluster_.stirred_at + 15ms;
    cluster_.after(cluster_.time_up_to(is_heavy ? 2ms : 30ms), [this] { send_traffic(); });
  }

  bool change_once() {
    const Time began = cluster_.now();
    change_members();
    if (weather_ == Weather::kOneFault) {
      cluster_.run_until([&] { return cluster_.stirred_at > began; }, 1s);
      cluster_.run_for(cluster_.time_up_to(cluster_.slowness * 60));
      strike();
      cluster_.run_for(cluster_.time_up_to(3s));
      heal();
    }
    cluster_.run_for(1s);
    return cluster_.run_until([&] { return cluster_.now() > quiet_at_; }, 20s) && cluster_.settle();
  }

  void storm() {
    cluster_.is_rough = draws_.one_in(2);
    for (int step = 0; step < 20; ++step) {
      const Time began = cluster_.now();
      if (draws_.one_in(3)) change_members();
      if (draws_.one_in(2)) strike();
      if (draws_.one_in(4)) cluster_.mend_cuts();
      if (draws_.one_in(3)) cluster_.space = Space::kEnough;
      if (draws_.one_in(3)) restart_one();
      if (draws_.one_in(8)) remove_one_by_force();
      const bool aims = draws_.one_in(2);
      cluster_.run_until([&] { return aims && cluster_.stirred_at > began; },
                         cluster_.time_up_to(2500ms));
      cluster_.run_for(cluster_.time_up_to(20ms));
    }
  }

  void change_members() {
    const ring::List& list = *cluster_.stored();
    const size_t member = draws_.below(std::max<size_t>(list.members.size(), 1));
    const size_t choice = draws_.below(4);
    if (choice == 0 && !list.spares.empty() && may_begin_move(list) && can_split(list, member)) {
      const ring::Contact spare = list.spares.front();
      cluster_.change_list([&](ring::List& draft) { begin_split(draft, member, spare); });
    } else if (choice <= 1 && !restart_one() && cluster_.machines().size() < kMostMachines) {
      cluster_.add_machine(draws_.one_in(4)).start();
    } else if (choice > 1 && list.members.size() > fewest_members()) {
      if (choice == 2) return cluster_.machine_of(member).leave();
      cluster_.change_list([&](ring::List& draft) { draft.members[member].is_leaving = true; });
    }
  }

  // Of two, one that leaves while the other fails would leave nobody.
  size_t fewest_members() const {
    return weather_ == Weather::kStorm ? 0 : weather_ == Weather::kCalm ? 1 : 2;
  }

  void strike() {
    Machine* const victim = any_machine(std::mem_fn(&Machine::is_up));
    if (victim == nullptr) return;
    const Time span = cluster_.time_up_to(draws_.one_in(2) ? 500ms : 4s);
    const bool is_only_copy = cluster_.stored()->members.size() < 2;
    quiet_at_ = std::max(quiet_at_, cluster_.now() + span);
    cluster_.stirred_at = cluster_.now();
    switch (draws_.below(10)) {
      case 0:
      case 1:
        if (weather_ == Weather::kStorm || !is_only_copy) victim->kill();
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
        return cut_around(victim->number());
    }
  }

  void cut_around(size_t victim) {
    const size_t count = cluster_.machines().size();
    const size_t kind = draws_.below(5);
    const size_t fellow = weather_ == Weather::kStorm ? draws_.below(count) : victim;
    if (kind == 0) return cluster_.cut(victim, draws_.below(count));
    for (size_t other = 0; other < count; ++other) {
      if (kind == 1) {
        cluster_.cut_both_ways(other, World::kStore);
      } else if (other != victim && other != fellow) {
        cluster_.cut_both_ways(victim, other);
        cluster_.cut_both_ways(fellow, other);
      }
    }
    if (kind >= 3) cluster_.cut_both_ways(victim, World::kStore);
  }

  // Its cache may be warm, with values that are out of date.
  bool restart_one() {
    Machine* const machine = any_machine([](const Machine& each) { return !each.is_up(); });
    if (machine == nullptr) return false;
    if (draws_.one_in(2)) machine->cache = {};
    machine->start();
    return true;
  }

  void remove_one_by_force() {
    const Machine* const dead = any_machine([](const Machine& each) { return !each.is_up(); });
    if (dead == nullptr) return;
    if (const std::optional<size_t> member = cluster_.stored()->find_at(dead->address())) {
      cluster_.change_list([&](ring::List& draft) { remove_member(draft, *member, false); });
    }
  }

  void heal() {
    cluster_.is_rough = false;
    cluster_.space = Space::kEnough;
    cluster_.mend_cuts();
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
  Weather weather_;
  bool is_sending_ = true;
  Time quiet_at_{};  // Every stop and restart is over by then.
};

}  // namespace

Report run_trial(uint64_t seed, Weather weather, Bug bug) {
  return Trial(seed, weather, bug).run();
}

}  // namespace simulation
