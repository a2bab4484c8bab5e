#include "peers/replicator/logic/steward.hpp"

#include <utility>

namespace replicator {
namespace {

// Each try costs etcd a write to its disk and a line in its log.
constexpr int kBeatsAfterRefusal = 4;

}  // namespace

// Once a no-op change is stored, no earlier proposal can land, and the store is known to take
// writes.
std::optional<Wish> Steward::next_wish() {
  if (context_.is_in_doubt()) return Wish{[](ring::List&) {}, context_.memory.holds};
  if (context_.view.list) return has_write_failed_ ? Wish{[](ring::List&) {}} : wishes_.next();
  if (context_.settings.is_spare || context_.memory.is_leaving) return std::nullopt;
  return Wish{};
}

void Steward::on_turn() {
  const bool was_draining = std::exchange(context_.draining_holds, 0) != 0;
  if (is_asking_) return;
  const std::optional<Wish> wish = next_wish();
  has_wish_ = wish.has_value();
  if (!wish) return poll();
  if (context_.now >= fresh_until_) {
    // A drain that takes this long lets traffic through before it tries again.
    if (was_draining) next_drain_ = context_.now + context_.lease();
    if (wish->drain != Wish::Drain::kNothing && !context_.has_come(next_drain_)) return;
    if (!context_.has_come(retry_at_)) return;
    is_asking_ = true;
    return context_.host.load();
  }
  if (has_drained(*wish)) return propose(*wish);
  context_.draining_holds = wish->holds;
  context_.wake_by(fresh_until_);
}

void Steward::poll() {
  fresh_until_ = {};
  if (!context_.has_come(std::max(next_poll_, retry_at_))) return;
  is_asking_ = true;
  context_.host.load();
}

bool Steward::has_drained(const Wish& wish) const {
  if (wish.drain == Wish::Drain::kNothing) return true;
  return keeper_.is_ready() && !keeper_.has_jobs() &&
         !((wish.holds & kGuarding) != 0 && keeper_.has_parcels()) &&
         outflow_.is_drained(wish.drain == Wish::Drain::kEveryStream);
}

void Steward::propose(const Wish& wish) {
  const View& view = context_.view;
  ring::List list =
      view.list ? draft_of(*view.list) : first_list(context_.contact(), context_.settings.rules);
  if (view.list) wish.change(list);
  was_in_doubt_ = context_.is_in_doubt();
  if (wish.holds != 0) {
    xtypes::commit(context_.memory.holds, wish.holds);
    xtypes::commit(context_.memory.in_doubt, view.version);
  }
  is_asking_ = true;
  fresh_until_ = {};
  proposed_ = std::make_shared<const ring::List>(std::move(list));
  context_.host.swap(proposed_);
}

// The ring as a whole looks about once a beat, whatever its size. Gossip does the rest.
void Steward::on_loaded() {
  const View& view = context_.view;
  const auto beats = static_cast<int64_t>(view.list ? view.list->members.size() + 1 : 1);
  const auto share = static_cast<int64_t>(context_.random() % 1000);
  is_asking_ = false;
  if (has_wish_) fresh_until_ = context_.now + context_.lease() / 2;
  next_poll_ = context_.now + context_.beat() * beats * (500 + share) / 1000;
}

std::shared_ptr<const ring::List> Steward::on_swapped(bool is_stored) {
  is_asking_ = false;
  if (is_stored) {
    has_write_failed_ = false;
    return std::exchange(proposed_, nullptr);
  }
  proposed_.reset();
  retry_at_ = context_.now + kPause;
  return nullptr;
}

// A refusal says nothing about an earlier proposal whose outcome is unknown.
void Steward::on_swap_refused() {
  if (!was_in_doubt_) xtypes::commit(context_.memory.in_doubt, Version{0});
  on_store_failed();
  retry_at_ = context_.now + kBeatsAfterRefusal * context_.beat();
}

void Steward::on_store_failed() {
  is_asking_ = false;
  has_write_failed_ |= std::exchange(proposed_, nullptr) != nullptr;
  retry_at_ = context_.now + context_.beat();
  wishes_.on_store_failed();
}

}  // namespace replicator
