#include "peers/replicator/logic/membership_committer.hpp"

#include <utility>

namespace replicator {

// After a write whose outcome is unknown, the node proposes a no-op change. Once that is stored,
// the earlier write can no longer land, and the store is known to accept writes.
std::optional<Proposal> MembershipCommitter::next_proposal() {
  if (context_.is_in_doubt()) return Proposal{{}, context_.state.pause, false};
  if (context_.view.list) return has_write_failed_ ? Proposal{} : policy_.next();
  if (context_.settings.is_spare || context_.state.is_leaving) return std::nullopt;
  return Proposal{};  // There is no list, so `propose` founds a ring.
}

void MembershipCommitter::on_turn() {
  const bool was_draining = std::exchange(context_.paused_for_drain, Pause::kNone) != Pause::kNone;
  if (is_calling_store_) return;
  const std::optional<Proposal> proposal = next_proposal();
  has_proposal_ = proposal.has_value();
  if (!proposal) {
    fresh_until_ = {};
    return load_after(std::max(next_poll_, retry_at_));
  }
  if (context_.now >= fresh_until_) {
    // The drain outlasted the last read of the store. Let traffic through before the next try.
    if (was_draining) next_drain_ = context_.now + context_.lease();
    if (proposal->must_drain() && !context_.has_come(next_drain_))
      return load_after(std::max(next_poll_, retry_at_));
    return load_after(retry_at_);
  }
  if (has_drained(*proposal)) return propose(*proposal);
  if (!context_.has_come(next_drain_)) return;
  context_.paused_for_drain = proposal->pause;
  context_.wake_by(fresh_until_);
}

void MembershipCommitter::load_after(Time time) {
  if (!context_.has_come(time)) return;
  is_calling_store_ = true;
  load_began_ = context_.now;
  context_.host.load_list();
}

bool MembershipCommitter::has_drained(const Proposal& proposal) const {
  const View& view = context_.view;
  return !proposal.must_drain() ||
         (cache_.is_ready() &&
          !journal_.has_entry_in(proposal.pause == Pause::kAllCells ? view.stored : view.moving));
}

void MembershipCommitter::propose(const Proposal& proposal) {
  const View& view = context_.view;
  ring::List list = view.list ? next_version(*view.list, proposal.change)
                              : first_list(context_.contact(), context_.settings.rules);
  was_in_doubt_ = context_.is_in_doubt();
  if (proposal.pause != Pause::kNone) {
    gate_.close();
    xtypes::commit(context_.state.pause, proposal.pause);
    xtypes::commit(context_.state.in_doubt, view.version);
  }
  is_calling_store_ = true;
  fresh_until_ = {};
  proposed_ = std::make_shared<const ring::List>(std::move(list));
  context_.host.store_list(proposed_);
}

// Each node polls less often as the ring grows, so that the store gets about one read per heartbeat
// interval in all. Gossip spreads what any node finds. But each node reads often enough to stay
// confirmed.
Time MembershipCommitter::on_loaded() {
  const View& view = context_.view;
  const auto heartbeats = static_cast<int64_t>(view.list ? view.list->members.size() + 1 : 1);
  const auto jitter = static_cast<int64_t>(context_.random() % 1000);
  is_calling_store_ = false;
  if (has_proposal_) fresh_until_ = context_.now + context_.lease() / 2;
  const Time interval = std::min(context_.heartbeat() * heartbeats, context_.fence_time() / 4);
  next_poll_ = context_.now + interval * (500 + jitter) / 1000;
  return load_began_;
}

std::shared_ptr<const ring::List> MembershipCommitter::on_stored(bool is_stored) {
  is_calling_store_ = false;
  if (is_stored) {
    has_write_failed_ = false;
    return std::exchange(proposed_, nullptr);
  }
  proposed_.reset();
  retry_at_ = context_.now + kRetryDelay;
  return nullptr;
}

// A refusal ends the doubt about this write, but not about an earlier one whose outcome is unknown.
void MembershipCommitter::on_store_refused() {
  if (!was_in_doubt_) xtypes::commit(context_.state.in_doubt, Version{0});
  on_store_failed();
  // Retry slowly, because each try costs etcd a write to its disk and a line in its log.
  retry_at_ = context_.now + 4 * context_.heartbeat();
}

void MembershipCommitter::on_store_failed() {
  is_calling_store_ = false;
  has_write_failed_ |= std::exchange(proposed_, nullptr) != nullptr;
  retry_at_ = context_.now + context_.heartbeat();
  policy_.on_store_failed();
}

}  // namespace replicator
