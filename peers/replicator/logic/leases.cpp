#include "peers/replicator/logic/leases.hpp"

#include <unordered_map>
#include <utility>

namespace replicator {
namespace {

// What the holder of a lease or a confirmation may use of it, since each clock may be 5% off.
Time less_drift(Time span) { return span * 9 / 10; }

std::unordered_map<Token, size_t> indexes_of(const ring::List& list) {
  std::unordered_map<Token, size_t> indexes;
  for (const ring::Member& member : list.members)
    indexes.emplace(member.contact.token, indexes.size());
  return indexes;
}

}  // namespace

bool Leases::is_move_known(const ring::Cell& cell) const {
  const auto knows = [&](size_t member) {
    return member == context_.view.index ||
           (peers_[member].version >= cell.changed &&
            peers_[member].flush >= context_.state.flushes.due && knows_prefixes(peers_[member]));
  };
  return std::ranges::all_of(cell.holders, knows) && std::ranges::all_of(cell.target, knows);
}

// Silence counts from the end of this process's last stall, less half a lease.
std::vector<Token> Leases::silent_partners(Time more) {
  const Time lease = context_.lease();
  std::vector<Token> silent;
  for (const size_t member : context_.view.partners) {
    const Time since = std::max(peers_[member].heard_at, context_.awake_since - lease / 2);
    if (context_.has_come(since + lease + more))
      silent.push_back(context_.view.contact_of(member).token);
  }
  return silent;
}

bool Leases::is_in_touch() const {
  const std::vector<size_t>& partners = context_.view.partners;
  const auto heard = std::ranges::count_if(partners, [this](size_t member) {
    return context_.now < peers_[member].heard_at + context_.lease() / 2;
  });
  return 2 * (static_cast<size_t>(heard) + 1) >= partners.size() + 1;
}

void Leases::fence_failed_members(const ring::List& list) {
  const View& old = context_.view;
  // With no list, a restarted process cannot tell whom it had granted leases.
  Time until = !old.list && is_restart_ ? started_at_ + list.rules.lease : Time();
  const auto indexes = indexes_of(list);
  for (size_t index = 0; old.list && index < old.list->members.size(); ++index) {
    const ring::Contact& node = old.contact_of(index);
    if (peers_[index].granted_until <= std::max(until, context_.now)) continue;
    const auto found = indexes.find(node.token);
    const bool may_be_serving =
        found != indexes.end() ? !list.members[found->second].is_live() &&
                                     list.members[found->second].liveness != ring::Liveness::kDead
                               : !list.has_handed_over(node.token) && !list.find_at(node.address);
    if (may_be_serving) until = peers_[index].granted_until;
  }
  NodeState& state = context_.state;
  if (until <= std::max(state.fenced_until, context_.now)) return;
  if (!has_fences() || !old.list) xtypes::commit(state.fenced_after, old.version);
  xtypes::commit(state.fenced_until, until);
}

void Leases::on_view(const View& old) {
  const View& view = context_.view;
  const Peer unknown{.granted_until =
                         !old.list && is_restart_ ? started_at_ + context_.lease() : Time()};
  const std::vector<Peer> old_peers =
      std::exchange(peers_, std::vector(view.list->members.size(), unknown));
  const auto indexes = indexes_of(*view.list);
  std::vector<bool> was_partner(peers_.size());
  for (size_t before = 0; before < old_peers.size(); ++before) {
    const auto found = indexes.find(old.contact_of(before).token);
    if (found == indexes.end()) continue;
    Peer& peer = peers_[found->second] = old_peers[before];
    was_partner[found->second] = std::ranges::binary_search(old.partners, before);
    if (peer.grant_version != 0 && peer.grant_version <= view.version)
      accept_grant(peer, peer.grant_requested_at);
  }
  for (const size_t member : view.partners) {
    if (!was_partner[member]) peers_[member].heard_at = context_.now;
  }
  next_probe_ = context_.now;
}

void Leases::on_turn() {
  if (has_fences()) context_.wake_by(context_.state.fenced_until);
  const std::pair flushes(context_.state.flushes.due, context_.prefixes.changes());
  if (std::exchange(announced_, flushes) != flushes) next_probe_ = context_.now;
  if (is_probing_ || !context_.has_come(next_probe_)) return;
  is_probing_ = true;
  next_probe_ = Time::max();
  context_.host.probe_cache();
}

void Leases::on_probed(std::optional<MemoryUsage> usage) {
  const auto is_new = [this](size_t member) {
    const Peer& peer = peers_[member];
    return context_.now >= peer.held_until && context_.now < peer.heard_at + context_.heartbeat();
  };
  const bool is_eager = std::ranges::any_of(context_.view.partners, is_new);
  is_probing_ = false;
  next_probe_ = std::min(next_probe_, context_.now + context_.heartbeat() / (is_eager ? 8 : 1));
  if (!usage) return;
  usage_ = *usage;
  cache_alive_until_ = context_.now + context_.lease();
  if (!context_.view.is_live()) return;
  count_majority();
  request_leases();
}

// While the list store is out of reach, it takes a majority to confirm the node.
void Leases::request_leases() {
  const View& view = context_.view;
  const Message request{.kind = Message::Kind::kLeaseRequest, .requested_at = context_.now};
  for (const size_t member : view.partners) context_.send(view.contact_of(member).address, request);
  if (context_.now < confirmed_until_ - context_.fence_time() / 2) return;
  for (size_t member = 0; member < peers_.size(); ++member) {
    if (member != view.index && view.list->members[member].is_live() &&
        !std::ranges::binary_search(view.partners, member) &&
        context_.now >= peers_[member].held_until) {
      context_.send(view.contact_of(member).address, request);
    }
  }
}

void Leases::count_majority() {
  const View& view = context_.view;
  std::vector<Time> times{context_.now};
  for (size_t member = 0; member < peers_.size(); ++member) {
    if (peers_[member].held_until != Time() && view.list->members[member].is_live())
      times.push_back(peers_[member].requested_at);
  }
  const size_t half = peers_.size() / 2;
  if (times.size() <= half) return;
  std::ranges::nth_element(times, times.begin() + static_cast<ptrdiff_t>(half), std::greater());
  confirmed_until_ = std::max(confirmed_until_, times[half] + less_drift(context_.fence_time()));
  ++updates_;
}

void Leases::on_loaded(Time began) {
  confirmed_until_ = std::max(confirmed_until_, began + less_drift(context_.fence_time()));
  ++updates_;
}

Leases::Peer* Leases::peer_of(const Sender& sender) {
  const View& view = context_.view;
  const std::optional<size_t> member = view.list->find(sender.token);
  return member && *member != view.index && view.list->members[*member].is_live() ? &peers_[*member]
                                                                                  : nullptr;
}

void Leases::on_heard(const Sender& sender) {
  Peer* const peer = peer_of(sender);
  if (peer == nullptr) return;
  peer->version = std::max(peer->version, sender.version);
  if (sender.flushes.due > peer->flush) ++updates_;
  peer->flush = std::max(peer->flush, sender.flushes.due);
  if (knows_prefixes(*peer) || sender.prefixes != context_.prefixes.stamp()) return;
  peer->prefixes = context_.prefixes.changes();
  ++updates_;
}

void Leases::on_lease_request(const Message& message) {
  Peer* const peer = peer_of(message.sender);
  if (peer == nullptr || !context_.view.is_live()) return;
  if (!context_.state.has_granted) xtypes::commit(context_.state.has_granted, true);
  peer->heard_at = context_.now;
  peer->granted_until = context_.now + context_.lease();
  context_.send(message.sender.address,
                {.kind = Message::Kind::kLeaseGrant, .requested_at = message.requested_at});
}

void Leases::on_lease_grant(const Message& message) {
  Peer* const peer = peer_of(message.sender);
  if (peer == nullptr || message.requested_at < started_at_ || message.requested_at > context_.now)
    return;
  if (message.sender.version > context_.view.version) {
    peer->grant_version = message.sender.version;
    peer->grant_requested_at = message.requested_at;
    return;
  }
  accept_grant(*peer, message.requested_at);
  if (!is_confirmed()) count_majority();
}

void Leases::accept_grant(Peer& peer, Time requested_at) {
  peer.grant_version = 0;
  peer.requested_at = std::max(peer.requested_at, requested_at);
  peer.held_until = peer.requested_at + less_drift(context_.lease());
  ++updates_;
}

}  // namespace replicator
