#include "tests/peers/replicator/simulation/history.hpp"

#include <algorithm>
#include <map>
#include <set>
#include <stdexcept>
#include <tuple>

#include <fmt/format.h>

namespace simulation {

// Wing and Gong's search, which remembers its dead ends.
//
// A write of unknown outcome counts only if somebody found its value. Deletes and flushes of
// unknown outcome are all alike once they have begun, so one is spent only where a miss needs it.
class History::Search {
 public:
  Search(const std::vector<Operation>& operations, bool has_evictions)
      : has_evictions_(has_evictions) {
    std::map<Value, const Operation*> first_found;
    for (const Operation& each : operations) {
      if (each.outcome.status != OpStatus::kServed) continue;
      const Operation*& first = first_found[each.outcome.found];
      if (first == nullptr || each.ended < first->ended) first = &each;
    }
    std::vector<std::optional<size_t>> last_steps;  // Of each operation's connection.
    for (const Operation& each : operations) {
      const bool erases = each.action == Action::kDelete || each.action == Action::kFlush;
      last_steps.push_back(each.after ? last_steps[*each.after] : std::nullopt);
      if (each.outcome.status == OpStatus::kServed) {
        steps_.push_back(step_of(each, last_steps.back()));
        last_steps.back() = steps_.size() - 1;
      } else if (each.outcome.status == OpStatus::kUnavailable || each.action == Action::kGet) {
        continue;
      } else if (erases) {
        erasures_.push_back(each.began);
      } else if (const auto found = first_found.find(each.value); found != first_found.end()) {
        steps_.push_back({each.began, found->second->ended, found->second->outcome.ran_at,
                          std::nullopt, each.value, last_steps.back()});
      }
    }
    is_done_.resize(steps_.size());
    for (const Step& step : steps_) ++finders_[step.finds.value_or(kAbsent)];
  }

  bool finds_order(size_t first = 0, Value value = kAbsent, size_t erasures = 0) {
    while (first < steps_.size() && is_done_[first] != 0) ++first;
    if (first == steps_.size()) return true;
    if (dead_ends_.contains({is_done_, value, erasures})) return false;

    uint64_t horizon = UINT64_MAX;
    std::vector<size_t> choices;
    bool needs_miss = false;
    for (size_t i = first; i < steps_.size() && steps_[i].began < horizon; ++i) {
      const Step& step = steps_[i];
      if (is_done_[i] != 0) continue;
      horizon = std::min(horizon, step.ended);
      if (step.after && is_done_[*step.after] == 0) continue;
      if (!step.finds || step.finds == value || (has_evictions_ && step.finds == kAbsent)) {
        choices.push_back(i);
      } else {
        needs_miss |= step.finds == kAbsent;
      }
    }
    // A read changes nothing, so it can always go first.
    const auto is_read = [&](size_t i) { return !steps_[i].leaves; };
    if (const auto read = std::ranges::find_if(choices, is_read); read != choices.end()) {
      choices = {*read};
      needs_miss = false;
    }
    std::ranges::sort(choices, {}, [&](size_t i) { return std::pair(steps_[i].ran_at, i); });
    for (const size_t i : choices) {
      const Step& step = steps_[i];
      size_t& finders = finders_[step.finds.value_or(kAbsent)];
      is_done_[i] = 1;
      --finders;
      const bool is_found = (!step.leaves || may_lose(value)) &&
                            finds_order(first, step.leaves.value_or(value), erasures);
      ++finders;
      is_done_[i] = 0;
      if (is_found) return true;
    }
    if (may_lose(value) && needs_miss && erasures < erasures_.size() &&
        erasures_[erasures] < horizon && finds_order(first, kAbsent, erasures + 1)) {
      return true;
    }
    if (dead_ends_.size() == kMaxDeadEnds) throw std::length_error("the search is too long");
    dead_ends_.emplace(is_done_, value, erasures);
    return false;
  }

 private:
  static constexpr size_t kMaxDeadEnds = 20'000;

  struct Step {
    uint64_t began;
    uint64_t ended;
    replicator::Time ran_at;
    std::optional<Value> finds;
    std::optional<Value> leaves;
    std::optional<size_t> after;
  };

  static Step step_of(const Operation& served, std::optional<size_t> after) {
    Step step{served.began,         served.ended, served.outcome.ran_at,
              served.outcome.found, served.value, after};
    if (served.action == Action::kFlush) step.finds.reset();
    if (served.action == Action::kGet || (served.action == Action::kAdd && step.finds != kAbsent)) {
      step.leaves.reset();
    }
    return step;
  }

  // Values are unique, so one may be overwritten only after every step that found it.
  bool may_lose(Value value) { return value == kAbsent || finders_[value] == 0; }

  bool has_evictions_;
  std::vector<Step> steps_;
  std::vector<uint64_t> erasures_;   // When each began.
  std::string is_done_;              // A byte for each step.
  std::map<Value, size_t> finders_;  // For each value, the steps that find it and are not done.
  std::set<std::tuple<std::string, Value, size_t>> dead_ends_;
};

size_t History::begin(Action action, Value value, std::optional<size_t> after) {
  operations_.push_back({action, value, after, ++clock_});
  return operations_.size() - 1;
}

void History::end(size_t operation, Outcome outcome) {
  operations_[operation].ended = ++clock_;
  operations_[operation].outcome = outcome;
}

bool History::is_linearizable(bool has_evictions) const {
  return Search(operations_, has_evictions).finds_order();
}

std::string History::text() const {
  constexpr std::array kActions{"get", "set", "add", "delete", "flush"};
  constexpr std::array kStatuses{"found", "unavailable", "unknown", "refused"};
  std::string lines;
  for (const Operation& each : operations_) {
    lines +=
        fmt::format("{}..{} {} {}: {} {} at {}\n", each.began, static_cast<int64_t>(each.ended),
                    kActions.at(static_cast<size_t>(each.action)), each.value,
                    kStatuses.at(static_cast<size_t>(each.outcome.status)), each.outcome.found,
                    each.outcome.ran_at / std::chrono::microseconds(1));
  }
  return lines;
}

}  // namespace simulation
