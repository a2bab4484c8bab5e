#include "peers/replicator/logic/wishes.hpp"

namespace replicator {
namespace {

using ring::List;
using Drain = Wish::Drain;

// In leases, after one has run out. A node that has lost touch with the ring, or whose takeover
// would lose data, gives the others time to act first. A ward gives up on its guardian only when
// that one has had time for either.
constexpr int kWaitInDoubtfulTakeover = 3;
constexpr int kWaitForGuardian = 5;

}  // namespace

std::optional<Wish> Wishes::next() {
  return context_.view.self != nullptr ? as_member() : as_outsider();
}

bool Wishes::has_left() const {
  const View& view = context_.view;
  return context_.memory.is_leaving && !context_.memory.is_shed && view.self == nullptr &&
         !(view.list && names_outsider(*view.list, context_.contact()));
}

void Wishes::on_view(const View& old) {
  const View& view = context_.view;
  Memory& memory = context_.memory;
  if (view.self != nullptr && !memory.is_leaving) {
    memory.is_shed &= view.self->is_leaving;
    memory.is_leaving = view.self->is_leaving;
  }
  // If it was the newcomer of a move that failed, others get a chance.
  if (old.self == nullptr && old.kept && !view.kept) next_join_ = context_.now + context_.lease();
}

// Time in which this node stood still, or nobody could change the list, does not count.
bool Wishes::has_waited(int leases, Time since) {
  return context_.has_come(std::max({since, context_.awake_since, store_failed_at_}) +
                           leases * context_.lease());
}

// Its instance is to be released, or may have been forgotten before it started.
bool Wishes::is_unwanted() const {
  const std::string& name = context_.settings.contact.instance;
  const ring::Instance* const instance = context_.view.list->find_instance(name);
  return !name.empty() && (instance == nullptr || instance->is_retired);
}

bool Wishes::is_ward_dead() {
  const View& view = context_.view;
  const Time a_while = context_.lease() / 2;
  if (view.ward == nullptr || !view.ward->is_guarded || !leases_.is_cache_alive() ||
      !context_.has_come(std::max(leases_.granted_until(), context_.awake_since + a_while))) {
    return false;
  }
  const bool is_in_touch =
      view.ward == view.guardian || context_.now < context_.last_heard + a_while;
  return (view.is_ward_backed && is_in_touch) ||
         has_waited(kWaitInDoubtfulTakeover, leases_.granted_until());
}

std::optional<Wish> Wishes::as_member() {
  const View& view = context_.view;
  const size_t self = view.index;
  if (is_ward_dead()) {
    return Wish{[self](List& list) { remove_member(list, list.ward_of(self), false); }, kGuarding};
  }
  if (view.self->is_guarded && leases_.is_cache_alive() &&
      has_waited(kWaitForGuardian, leases_.held_until())) {
    return Wish{[self](List& list) { set_guarded(list, self, false); }};
  }
  if (!view.self->is_guarded && leases_.has_lease()) {
    return Wish{[self](List& list) { set_guarded(list, self, true); }, kServing};
  }
  if (context_.memory.is_leaving) {
    if (std::optional<Wish> wish = as_leaver()) return wish;
  }
  if (!view.is_mover) {
    if (!outflow_.has_filled()) return sizer_.next();
    return Wish{[self](List& list) { set_backed(list, self); }, kServing, Drain::kEveryStream};
  }
  if (outflow_.has_stalled()) return Wish{[](List& list) { list.move.reset(); }};
  if (!view.fills.empty() && !outflow_.has_filled()) return std::nullopt;
  const bool changes_ward = view.list->move->kind != ring::Move::Kind::kSplit;
  return Wish{ring::finish_move, static_cast<uint8_t>(kServing | (changes_ward ? kGuarding : 0)),
              Drain::kEveryStream};
}

// It would rather have its copies replaced first. Failing that, its neighbours see to it
// afterwards.
std::optional<Wish> Wishes::as_leaver() {
  const View& view = context_.view;
  const size_t self = view.index;
  const auto go = [self](List& list) { remove_member(list, self, true); };
  if (!leaving_since_) leaving_since_ = context_.now;
  if (!view.self->is_leaving) {
    return Wish{[self](List& list) { list.members[self].is_leaving = true; }};
  }
  const bool is_late = context_.has_come(*leaving_since_ + context_.settings.longest_leave);
  const bool awaits_newcomer = view.list->move && view.list->move->kind != ring::Move::Kind::kLeave;
  if (view.are_all_leaving) {
    return !awaits_newcomer || is_late ? std::optional(Wish{go, kServing}) : std::nullopt;
  }
  if (is_late && view.is_backed && leases_.has_lease()) return Wish{go, kServing, Drain::kBackup};
  if (view.list->move || !view.is_in_step) return std::nullopt;
  return Wish{[self](List& list) { begin_leave(list, self); }};
}

std::optional<Wish> Wishes::as_outsider() {
  const List& now = *context_.view.list;
  const ring::Contact self = context_.contact();
  // It listens at that address, so the earlier node there has ended.
  if (const std::optional<size_t> earlier = now.find_at(self.address)) {
    return Wish{[earlier](List& list) { remove_member(list, *earlier, false); }};
  }
  Memory& memory = context_.memory;
  if ((memory.is_shed || is_unwanted()) && has_seat(now, self.address)) {
    return Wish{[self](List& list) { give_up_seat(list, self.address); }};
  }
  if (is_unwanted()) {
    xtypes::commit(memory.is_leaving, true);
    xtypes::commit(memory.is_shed, false);
  }
  if (memory.is_shed) memory.is_leaving = false;  // It stays, as a spare.
  if (!memory.is_leaving) leaving_since_.reset();
  const bool is_named = names_outsider(now, self);
  if (names_other_outsider_at(now, self) || (is_named && memory.is_leaving)) {
    return Wish{[self](List& list) { remove_outsider(list, self.address); }};
  }
  if (memory.is_leaving) return std::nullopt;
  const bool is_spare = context_.settings.is_spare || memory.is_shed;
  if (!is_spare || seat_at(now, self.address) != nullptr) return as_joiner();
  if (is_named || now.spares.size() == List::kMostSpares) return std::nullopt;
  return Wish{[self](List& list) { list.spares.push_back(self); }};
}

// The census also shows that it can talk with every member.
std::optional<Wish> Wishes::as_joiner() {
  const View& view = context_.view;
  const ring::Contact self = context_.contact();
  if (view.list->members.empty()) {
    return Wish{[self, rules = context_.settings.rules](List& list) {
      list.rules = rules;
      found(list, self);
    }};
  }
  if (view.list->move || !view.is_in_step || !leases_.is_cache_alive() ||
      !context_.has_come(next_join_) || !census_.carry_on()) {
    return std::nullopt;
  }
  if (seat_at(*view.list, self.address) != nullptr) {
    return Wish{[self](List& list) { begin_return(list, self); }};
  }
  std::vector<uint64_t> items;
  for (const Standing& standing : census_.standings()) items.push_back(standing.items);
  const std::optional<size_t> parent = fullest(*view.list, items);
  if (!parent) return std::nullopt;
  return Wish{[self, parent](List& list) { begin_split(list, *parent, self); }};
}

}  // namespace replicator
