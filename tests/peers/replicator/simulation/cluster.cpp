#include "tests/peers/replicator/simulation/cluster.hpp"

#include <fmt/core.h>

#include "peers/common/ring/validation.hpp"

namespace simulation {
namespace {

std::string line_of(const ring::List& list) {
  std::string line = fmt::format("version {}:", list.version);
  for (size_t index = 0; index < list.members.size(); ++index) {
    const ring::Member& member = list.members[index];
    const char* const state = !member.needs_lease            ? "unguarded"
                              : list.unbacked_part_of(index) ? "guarded"
                                                             : "backed";
    line +=
        fmt::format(" machine {} to {:02x} {},", member.contact.address, member.last >> 56, state);
  }
  return line + (list.move ? " moving\n" : "\n");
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
  lists_ += "at " + std::to_string(now() / 1us) + " " + line_of(list);
  std::optional<ring::Range> lost;
  if (list.members.empty()) lost = ring::Range::whole();
  for (const ring::Member& member : list.members) {
    if (!member.losses.empty() && member.losses.back().version == list.version) {
      lost = member.losses.back().range;
    }
  }
  losses += lost ? 1U : 0U;
  for (size_t key = 0; key < kKeys; ++key) {
    if (ring::lies_in(hash_of(key), lost)) histories_[key].allow_loss();
  }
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
  if (!list || !list->is_in_sync() || list->move) return false;
  size_t members = 0;
  for (const auto& machine : machines()) {
    if (!machine->is_up()) continue;
    if (machine->is_leaving() || machine->version() != list->version) return false;
    if (list->find(machine->contact().token)) {
      ++members;
    } else if (!machine->is_spare() || !lists_non_member(*list, machine->contact()) ||
               returning_member(*list, machine->address()) != nullptr) {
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
  if (actions.front() == Action::kFlush) {
    std::array<size_t, kKeys> operations{};
    for (size_t each = 0; each < kKeys; ++each) {
      operations[each] = histories_[each].begin(Action::kFlush);
    }
    return entry.request({Action::kFlush}, 0, counted([this, operations](Outcome outcome) {
                           for (size_t each = 0; each < kKeys; ++each)
                             histories_[each].end(operations[each], outcome);
                         }));
  }
  std::optional<size_t> last;
  for (const Action action : actions) {
    const Value value = action == Action::kSet || action == Action::kAdd ? ++last_value_ : kAbsent;
    last = histories_[key].begin(action, value, last);
    entry.request({action, key, value}, 0, counted([this, key, operation = *last](Outcome outcome) {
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
           histories_[key].text() + lists_;
  }
  return std::nullopt;
}

std::optional<std::string> Cluster::disagreement() const {
  for (size_t key = 0; key < kKeys; ++key) {
    const Machine& master = master_of(key);
    for (const auto& machine : machines()) {
      if (!machine->is_up() || machine.get() == &master) continue;
      const bool is_backup = machine.get() == &backup_of(key);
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
