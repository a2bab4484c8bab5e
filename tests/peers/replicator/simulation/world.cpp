#include "tests/peers/replicator/simulation/world.hpp"

#include "tests/peers/replicator/simulation/machine.hpp"

namespace simulation {

World::World(uint64_t seed) : draws(seed) {
  settings.rules.overrides.push_back({std::string(kEventualPrefix), ring::Consistency::kEventual});
}

World::~World() = default;

void World::run_for(Time span) {
  const Time end = now_ + span;
  while (!events_.empty() && events_.begin()->first <= end) {
    const auto next = events_.extract(events_.begin());
    now_ = next.key();
    next.mapped()();
  }
  now_ = end;
}

bool World::run_until(const std::function<bool()>& is_true, Time span) {
  for (const Time end = now_ + span; !is_true(); run_for(1ms)) {
    if (now_ >= end) return false;
  }
  return true;
}

Machine& World::add_machine(bool is_spare) {
  return *machines_.emplace_back(std::make_unique<Machine>(*this, machines_.size(), is_spare));
}

Machine& World::machine_at(const std::string& address) const {
  return *machines_.at(std::stoul(address));
}

void World::cut_both_ways(size_t one, size_t other) {
  cut(one, other);
  cut(other, one);
}

void World::transmit(size_t from, size_t to, std::function<void(bool)> event) {
  Time& last = last_arrivals_[{from, to}];
  last = std::max(last, now_ + latency());
  ++messages;
  at(last, [this, from, to, event = std::move(event)] {
    event(reaches(from, to) && !injects_fault(200));
  });
}

bool World::compare_and_swap(const ListPointer& list) {
  if (list->version != (stored_ ? stored_->version : 0) + 1) return false;
  stored_ = list;
  on_stored();
  return true;
}

void World::change_list(const std::function<void(ring::List&)>& change) {
  compare_and_swap(std::make_shared<const ring::List>(next_version(*stored_, change)));
}

}  // namespace simulation
