#include "peers/replicator/logic/leases.hpp"

namespace replicator {

void Leases::on_view(const View& old) {
  const View& view = context_.view;
  if (token_of(view.guardian) != token_of(old.guardian)) {
    guardian_since_ = next_probe_ = context_.now;
    held_until_ = {};
  }
  if (token_of(view.ward) == token_of(old.ward)) return;
  impose_embargo(old);
  granted_until_ = context_.now + context_.lease();
  heard_until_ = {};
}

// A guardian waits the lease out before it removes its ward. But an operator, or a new node at the
// ward's address, does so on the belief that it is dead. This narrows the harm of a mistake, but
// does not outlast the process or follow the range.
void Leases::impose_embargo(const View& old) {
  const View& view = context_.view;
  if (old.ward == nullptr || !view.range || view.range->span() <= old.range->span()) return;
  if (view.list->has_handed_over(old.ward->contact)) return;
  embargo_ = view.range->before(old.range->first);
  embargo_until_ = granted_until_;
}

void Leases::on_turn() {
  if (is_probing_ || !context_.has_come(next_probe_)) return;
  is_probing_ = true;
  context_.host.probe();
}

void Leases::on_probed(std::optional<Fullness> fullness) {
  const ring::Member* const guardian = context_.view.guardian;
  is_probing_ = false;
  next_probe_ = context_.now + context_.beat() / (guardian == nullptr || has_lease() ? 1 : 8);
  if (!fullness) return;
  fullness_ = *fullness;
  cache_alive_until_ = context_.now + context_.lease();
  if (guardian == nullptr) return;
  context_.send(guardian->contact.address,
                {.kind = Message::Kind::kAskForLease, .asked_at = context_.now});
}

void Leases::on_asked(const Message& message) {
  if (message.stamp.sender != token_of(context_.view.ward)) return;
  // A ward that is refused is alive all the same.
  granted_until_ = heard_until_ = context_.now + context_.lease();
  if (context_.holds(kGuarding)) return;
  context_.send(message.stamp.address,
                {.kind = Message::Kind::kGrant, .asked_at = message.asked_at});
}

void Leases::on_grant(const Message& message) {
  if (message.stamp.sender != token_of(context_.view.guardian)) return;
  if (message.asked_at < guardian_since_) return;
  held_until_ = std::max(held_until_, message.asked_at + context_.lease() * 9 / 10);
}

}  // namespace replicator
