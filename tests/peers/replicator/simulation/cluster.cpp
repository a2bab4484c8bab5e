#include "tests/peers/replicator/simulation/cluster.hpp"

#include <fmt/core.h>

#include "peers/common/ring/validation.hpp"

namespace simulation {
namespace {

// Describes the members, and the cell of one key.
std::string line_of(const ring::List& list, size_t key) {
  std::string line = fmt::format("version {}:", list.version);
  for (const ring::Member& member : list.members) {
    line += fmt::format(" {}{}{}", member.contact.address, member.is_leaving ? "(leaving)" : "",
                        member.is_live() ? "" : "(failed)");
  }
  if (list.members.empty()) return line + "\n";
  const ring::Cell& cell = list.cell_of(hash_of(key));
  const auto add = [&](const char* name, const ring::Holders& holders) {
    line += name;
    for (const size_t member : holders) line += " " + list.members[member].contact.address;
  };
  add(", holders", cell.holders);
  if (cell.is_moving()) add(", target", cell.target);
  return line + (cell.lost_in == list.version ? ", lost\n" : "\n");
}

}  // namespace

Cluster::Cluster(uint64_t seed) : World(seed) {
  on_stored = [this] { check_list(); };
  on_fill = [this] { last_change_at = now(); };
}

void Cluster::check_list() {
  const ring::List& list = *stored();
  last_change_at = now();
  if (!list_problem_) list_problem_ = validation_error(list);
  lists_.emplace_back(now(), stored());
  const auto is_lost = [&](const ring::Cell& cell) { return cell.lost_in == list.version; };
  losses += list.members.empty() || std::ranges::any_of(list.cells, is_lost) ? 1U : 0U;
  for (size_t key = 0; key < kKeys; ++key) {
    if (!list.members.empty() && !is_lost(list.cell_of(hash_of(key)))) continue;
    histories_[key].allow_loss();
    // The new master may hear of an earlier flush only after it has begun to serve.
    if (was_flushed_[key] && !list.members.empty()) histories_[key].allow_loss();
    if (was_flushed_by_prefix_[key] && !list.members.empty()) histories_[key].allow_loss();
  }
}

std::string Cluster::text_of_lists(size_t key) const {
  std::string text;
  for (const auto& [time, list] : lists_)
    text += fmt::format("at {} {}", time / 1us, line_of(*list, key));
  return text;
}

bool Cluster::grow_by(size_t nodes) {
  for (; nodes > 0; --nodes) {
    add_machine().start();
    if (!settle()) return false;
  }
  return true;
}

bool Cluster::is_settled() const {
  const ListPointer& list = stored();
  if (!list || list->has_moves() ||
      std::ranges::count(list->members, 0U, &ring::Member::admitted) != 0 ||
      list->live_members() != list->members.size()) {
    return false;
  }
  const bool members_are_missing = missing_nodes(*list, settings.elasticity) != 0;
  size_t members = 0;
  for (const auto& machine : machines()) {
    if (!machine->is_up()) continue;
    if (machine->is_leaving() || machine->version() != list->version) return false;
    if (list->find(machine->contact().token)) {
      ++members;
    } else if (!machine->is_spare() || !is_spare(*list, machine->contact().token) ||
               returning_member(*list, machine->contact()) != nullptr ||
               (members_are_missing && !list->members.empty())) {
      return false;
    }
  }
  return members == list->members.size();
}

Machine::Reply Cluster::counted(Machine::Reply reply) {
  ++pending;
  return [this, began = now(), reply = std::move(reply)](Outcome outcome) {
    --pending;
    ++(outcome.status == OpStatus::kServed ? served : failed);
    longest_wait = std::max(longest_wait, now() - began);
    reply(outcome);
  };
}

void Cluster::send(Machine& entry, size_t key, std::span<const Action> actions) {
  if (const Action flush = actions.front();
      flush == Action::kFlush || flush == Action::kFlushPrefix) {
    std::vector<std::pair<size_t, size_t>> operations;
    for (size_t each = 0; each < kKeys; ++each) {
      if (flush == Action::kFlushPrefix && !name_of(each).starts_with(prefix_of(key))) continue;
      (flush == Action::kFlush ? was_flushed_ : was_flushed_by_prefix_)[each] = true;
      operations.emplace_back(each, histories_[each].begin(Action::kFlush));
    }
    return entry.request({flush, key}, 0, counted([this, operations](Outcome outcome) {
                           for (const auto& [each, operation] : operations)
                             histories_[each].end(operation, outcome);
                         }));
  }
  std::optional<size_t> last;
  for (const Action action : actions) {
    const Value value = action == Action::kSet || action == Action::kAdd ? ++last_value_ : kAbsent;
    const std::optional<Value> found =
        action == Action::kGet && !last ? entry.read_directly(key) : std::nullopt;
    if (found) {
      ++direct_reads;
      ++served;
      histories_[key].end(histories_[key].begin(action), {OpStatus::kServed, *found, now()});
      continue;
    }
    // A read of another key in between may share the key's bucket in the Router.
    if (last && draws.one_in(2)) send(entry, draws.below(kKeys), {{Action::kGet}});
    last = histories_[key].begin(action, value, last);
    const bool may_miss = action == Action::kGet && reads_may_miss;
    entry.request({.action = action, .key = key, .value = value, .may_miss = may_miss}, 0,
                  counted([this, key, operation = *last](Outcome outcome) {
                    histories_[key].end(operation, outcome);
                  }));
  }
}

Outcome Cluster::ask(Machine& entry, const Command& command) {
  const auto outcome = std::make_shared<std::optional<Outcome>>();
  entry.request(command, 0, counted([outcome](Outcome got) { *outcome = got; }));
  run_until([&] { return outcome->has_value(); }, 60s);
  return outcome->value();
}

std::optional<std::string> Cluster::violation() const {
  if (list_problem_) return "a list is wrong: " + *list_problem_;
  for (size_t key = 0; key < kKeys; ++key) {
    if (is_eventual(key) || histories_[key].is_linearizable(is_evicted(key))) continue;
    return fmt::format("key {} at {:02x} is not linearizable:\n", name_of(key),
                       hash_of(key) >> 56) +
           histories_[key].text() + text_of_lists(key);
  }
  return std::nullopt;
}

std::optional<std::string> Cluster::disagreement() const {
  for (size_t key = 0; key < kKeys; ++key) {
    const Machine& master = master_of(key);
    for (const auto& machine : machines()) {
      if (!machine->is_up() || machine.get() == &master) continue;
      const bool is_backup = ring::contains(
          cell_of(key).holders, stored()->find(machine->contact().token).value_or(SIZE_MAX));
      const Value value = machine->cache[key];
      if (value == (is_backup ? master.cache[key] : kAbsent)) continue;
      if (is_backup && is_evicted(key) && (value == kAbsent || master.cache[key] == kAbsent))
        continue;
      return "machine " + machine->address() + " has a wrong copy of key " + name_of(key);
    }
  }
  return std::nullopt;
}

}  // namespace simulation
