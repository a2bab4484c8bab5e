#include "peers/replicator/logic/leases.hpp"

namespace replicator {

void Leases::on_view(const View& old) {
  const View& view = context_.view;
  if (token_of(view.backup) != token_of(old.backup)) {
    backup_since_ = next_probe_ = context_.now;
    held_until_ = {};
  }
  if (token_of(view.predecessor) == token_of(old.predecessor)) return;
  fence_inherited_range(old);
  granted_until_ = context_.now + context_.lease();
  heard_until_ = {};
}

// A backup waits for its predecessor's lease to expire before it removes that member. But an
// operator, or a new node at the member's address, removes it at once in the belief that it is
// dead. In case that is wrong, the inherited range is not served until the lease has expired. This
// only limits the harm: the fence does not survive a restart of the process, or follow the range to
// another node.
void Leases::fence_inherited_range(const View& old) {
  const View& view = context_.view;
  if (old.predecessor == nullptr || !view.range || view.range->span() <= old.range->span()) return;
  if (view.list->has_handed_over(old.predecessor->contact)) return;
  fenced_range_ = view.range->before(old.range->first);
  fenced_until_ = granted_until_;
}

void Leases::on_turn() {
  if (is_probing_ || !context_.has_come(next_probe_)) return;
  is_probing_ = true;
  context_.host.probe_cache();
}

void Leases::on_probed(std::optional<MemoryUsage> usage) {
  const ring::Member* const backup = context_.view.backup;
  is_probing_ = false;
  next_probe_ = context_.now + context_.heartbeat() / (backup == nullptr || has_lease() ? 1 : 8);
  if (!usage) return;
  usage_ = *usage;
  cache_alive_until_ = context_.now + context_.lease();
  if (backup == nullptr) return;
  context_.send(backup->contact.address,
                {.kind = Message::Kind::kLeaseRequest, .requested_at = context_.now});
}

void Leases::on_lease_request(const Message& message) {
  if (message.sender.token != token_of(context_.view.predecessor)) return;
  // The request shows that the predecessor is alive, even if it is not granted.
  granted_until_ = heard_until_ = context_.now + context_.lease();
  if (context_.is_paused(kBackupRole)) return;
  context_.send(message.sender.address,
                {.kind = Message::Kind::kLeaseGrant, .requested_at = message.requested_at});
}

void Leases::on_lease_grant(const Message& message) {
  if (message.sender.token != token_of(context_.view.backup)) return;
  if (message.requested_at < backup_since_) return;
  held_until_ = std::max(held_until_, message.requested_at + context_.lease() * 9 / 10);
}

}  // namespace replicator
