#include "peers/proxy/sharing/coordinator.hpp"

#include <fmt/core.h>

#include "peers/proxy/sharing/encoding.hpp"
#include "peers/proxy/sharing/transitions.hpp"
#include "xseg/os/error.hpp"
#include "xseg/segment.hpp"

namespace proxy::sharing {
namespace {

// The part of a lease that its holder uses, since clocks run at slightly different rates.
constexpr int64_t kUsableLeaseNs = Coordinator::kLeaseNs / 10 * 9;
// How often dead members are looked for, with up to kPairsPerRollCall pairs of proxy and server.
constexpr int64_t kRollCallNs = 10'000'000'000;
constexpr size_t kPairsPerRollCall = 32;

}  // namespace

Coordinator::Coordinator(Options options, State state, int64_t lease_end_ns, int64_t now_ns)
    : options_(std::move(options)), state_(std::move(state)), lease_end_ns_(lease_end_ns) {
  const auto own = state_.proxies.find(options_.id);
  if (is_admitted_ && own != state_.proxies.end()) {
    roll_call_ = own->second.roll_call;
  } else {
    lose_lease(now_ns);
  }
  commit(now_ns);
}

void Coordinator::propose(Proposal proposal) {
  for (const auto& [name, location] : proposal.locations) {
    if (!proposal_ || !proposal_->locations.contains(name)) own_locations_[name] = location;
  }
  for (auto& [name, seen] : observations_) seen.has_answered &= seen.answers();
  proposal_digest_ = digest_of(proposal);
  proposal_ = std::move(proposal);
}

void Coordinator::on_read(const State& copy, int64_t now_ns) {
  merge(state_, copy);
  const Lists& before = committed_.lists;
  if (before.is_draft() && !state_.lists.is_draft()) lose_lease(now_ns);
  if (!before.is_draft() && state_.lists.founded != before.founded) {
    // This proxy has served under a state that the winner knows nothing of.
    if (state_.lists.current != before.current || !before.former.empty()) {
      events_.emplace_back("the servers have an older state with another list, so all are flushed");
      require_flush_of_all(state_, now_ns);
    }
    lose_lease(now_ns);
  }
  const auto own = state_.proxies.find(options_.id);
  if (own != state_.proxies.end() && own->second.has_left && is_admitted_) lose_lease(now_ns);
  commit(now_ns);
}

std::optional<Coordinator::Flush> Coordinator::flush_due(const std::string& name) const {
  const auto found = state_.servers.find(name);
  if (found == state_.servers.end() || !found->second.needs_flush()) return std::nullopt;
  return Flush{found->second.flush_wanted, state_.lists.current_version()};
}

void Coordinator::on_flushed(const std::string& name, const Flush& flush, int64_t now_ns) {
  const auto found = state_.servers.find(name);
  if (found == state_.servers.end() || found->second.flushed >= flush.wanted) return;
  found->second.flushed = flush.wanted;
  found->second.flushed_in_list = std::max(found->second.flushed_in_list, flush.list_version);
  commit(now_ns);
}

void Coordinator::retire(const std::string& name, int64_t now_ns) {
  Server& server = state_.servers.at(name);
  const Observation& seen = observations_.at(name);
  identities_[name].retire({state_, server, seen, false, now_ns}, seen.location, revision_);
  commit(now_ns);
}

void Coordinator::set_delayed_flush(xseg::Seconds time, int64_t now_ns) {
  state_.delayed_flush = {state_.tick(now_ns), time};
  commit(now_ns);
}

void Coordinator::step(int64_t now_ns) {
  if (has_left_) return;
  for (const auto& [name, location] : std::exchange(own_locations_, {})) {
    if (observations_[name].location != location) observations_[name] = {.location = location};
  }
  for (auto& [name, seen] : observations_) seen.has_answered |= seen.contact == Contact::kAnswers;
  if (proposal_ && has_heard_all()) write_draft(now_ns);
  commit(now_ns);
  if (state_.is_empty()) return;
  if (unreachable_ns_ == 0 || !is_reachable(state_.lists.current, observations_))
    unreachable_ns_ = now_ns;
  relocate_servers(now_ns);
  commit(now_ns);

  const Quorum votes = quorum();
  renew_lease(votes, now_ns);
  if (now_ns < lease_end_ns_) {
    if (applied_ == digest_ && is_agreed(votes)) {
      advance_servers(state_, options_.refill_time, now_ns);
      if (may_advance_lists(now_ns)) advance_lists(state_, now_ns);
      is_new_ &= state_.lists.is_draft();
    }
    const bool is_newest = newest_proposal() != nullptr;
    const bool may_eject = can_eject();
    for (auto& [name, server] : state_.servers) {
      if (state_.lists.is_draft()) break;
      identities_[name].record({state_, server, observations_.at(name), is_newest, now_ns});
      if (may_eject) eject_if_needed(name, server, now_ns);
    }
    announce_if_needed(now_ns);
    if (is_roll_call_due(now_ns)) roll_call_ = state_.tick(now_ns);
  }
  expel_silent_members(votes, now_ns);
  commit(now_ns);
  forget_unused_servers();
}

void Coordinator::leave(int64_t now_ns) {
  has_left_ = true;
  lose_lease(now_ns);
  commit(now_ns);
}

bool Coordinator::may_get_lease() const {
  const Quorum votes = quorum();
  if (!has_heard_all()) return true;
  if (state_.lists.is_draft() && !is_reachable(state_.lists.current, observations_)) return false;
  return votes.has_half() || (votes.has_no_voters() && members() <= 1);
}

bool Coordinator::can_eject() const {
  return !quorum().has_no_voters() || std::ranges::none_of(observations_, [](const auto& entry) {
    return entry.second.contact == Contact::kCannotStore;
  });
}

bool Coordinator::is_changing() const {
  const auto is_passing = [](const auto& entry) {
    return entry.second.status.phase == Phase::kLeaving ||
           entry.second.status.phase == Phase::kJoining;
  };
  return members() > 1 && (!have_others_applied() || state_.lists.step == Step::kPaused ||
                           std::ranges::any_of(state_.servers, is_passing));
}

bool Coordinator::is_proposing() const {
  return newest_proposal() != nullptr && newest_proposal()->list != state_.lists.current;
}

// This proxy's proposal, unless a member has made a later one.
const Proposal* Coordinator::newest_proposal() const {
  return proposal_ && state_.newest_proposer() == options_.id ? &*proposal_ : nullptr;
}

bool Coordinator::has_heard_all() const {
  return std::ranges::none_of(
      observations_, [](const auto& entry) { return entry.second.contact == Contact::kUnknown; });
}

bool Coordinator::have_others_applied() const {
  return std::ranges::all_of(state_.proxies, [this](const auto& entry) {
    return entry.first == options_.id || entry.second.has_left || entry.second.applied == digest_;
  });
}

// A proxy that starts later reads one of the servers that hold the state, or this proxy has read
// its entry there.
bool Coordinator::is_agreed(const Quorum& quorum) const {
  if (quorum.has_no_voters()) return members() == 1;
  return have_others_applied() && quorum.has_half() && quorum.all_hold(digest_revision_);
}

// A draft whose servers do not answer gives way to a newer list.
void Coordinator::write_draft(int64_t now_ns) {
  if (state_.is_empty()) {
    state_ = draft_of(*proposal_, now_ns);
  } else if (state_.lists.is_draft() && is_proposing() &&
             !is_reachable(state_.lists.current, observations_)) {
    State draft = draft_of(*proposal_, now_ns);
    draft.lists.founded = state_.lists.founded - 1;
    merge(state_, draft);
  }
}

// While no server can carry the state, a proxy that is alone needs no agreement.
void Coordinator::renew_lease(const Quorum& quorum, int64_t now_ns) {
  const bool has_no_voters = quorum.has_no_voters();
  if (std::exchange(had_no_voters_, has_no_voters) && !has_no_voters) return lose_lease(now_ns);
  if (has_no_voters ? members() != 1 : !quorum.has_half()) return;
  const int64_t start_ns = has_no_voters ? now_ns : quorum.confirmed_ns();
  if (is_admitted_ && start_ns > lease_end_ns_) return lose_lease(now_ns);
  if (!is_admitted_ && !(has_heard_all() && is_agreed(quorum))) return;
  if (!is_admitted_ && !may_trust_state(now_ns)) return;
  is_admitted_ = true;
  lease_end_ns_ = std::max(lease_end_ns_, start_ns + kUsableLeaseNs);
  if (now_ns >= lease_end_ns_) return;
  for (auto& [name, seen] : observations_) seen.lost_state = false;
}

// A new proxy that finds no other has only the servers' word. If too few of them have kept their
// copy, those few may have been out while other proxies came and went. It waits a little for the
// rest, as after a restart of all servers, and then assumes the worst.
bool Coordinator::may_trust_state(int64_t now_ns) {
  if (!is_new_ || members() > 1 || state_.lists.is_draft() ||
      is_state_complete(state_, observations_)) {
    is_new_ &= state_.lists.is_draft();
    return true;
  }
  if (doubted_ns_ == 0) doubted_ns_ = now_ns;
  if (answering_share(state_.lists.current, observations_) < 1 &&
      now_ns - doubted_ns_ < 2 * kLeaseNs)
    return false;
  events_.emplace_back("too few servers have kept the proxies' state, so all are flushed");
  require_flush_of_all(state_, now_ns);
  is_new_ = false;
  return true;
}

// A member that has died may be what keeps a server out.
bool Coordinator::is_roll_call_due(int64_t now_ns) const {
  const bool is_server_kept_out = std::ranges::any_of(state_.servers, [this](const auto& entry) {
    return entry.second.status.phase <= Phase::kJoining &&
           observations_.at(entry.first).readiness >= Readiness::kReady;
  });
  const auto periods =
      static_cast<int64_t>(1 + members() * state_.servers.size() / kPairsPerRollCall);
  return members() > 1 &&
         now_ns - digest_ns_ > periods * (is_server_kept_out ? kLeaseNs : kRollCallNs);
}

void Coordinator::lose_lease(int64_t now_ns) {
  is_admitted_ = false;
  lease_end_ns_ = 0;
  roll_call_ = state_.tick(now_ns);
}

// A member that renewed its lease after most servers had the change would have answered it.
void Coordinator::expel_silent_members(const Quorum& quorum, int64_t now_ns) {
  std::map<ProxyId, Suspicion> before = std::exchange(suspicions_, {});
  for (auto& [id, member] : state_.proxies) {
    if (id == options_.id || member.has_left || member.applied == digest_) continue;
    Suspicion& suspicion = suspicions_[id] = before[id];
    if (suspicion.version != member.version) suspicion = {member.version, revision_};
    if (!quorum.has_majority() || !quorum.all_hold(suspicion.revision)) continue;
    if (suspicion.stored_ns == 0) suspicion.stored_ns = now_ns;
    if (quorum.all_hold(suspicion.revision, suspicion.stored_ns + kLeaseNs)) expel(member, now_ns);
  }
}

void Coordinator::expel(ProxyEntry& member, int64_t now_ns) {
  member.has_left = true;
  events_.push_back(fmt::format("the proxy {} has stopped answering, and is no longer waited for",
                                xseg::quoted(member.label)));
  if (state_.lists.is_draft()) return;
  if (member.may_ack_offline_deletes ||
      (!is_admitted_ && !is_state_complete(state_, observations_))) {
    events_.emplace_back("too little is known of what that proxy did, so all servers are flushed");
    return require_flush_of_all(state_, now_ns);
  }
  for (auto& [name, server] : state_.servers) {
    if (member.behind.contains(name)) require_flush(state_, server, now_ns);
  }
}

// It comes before the votes are counted, since a memcached that is not the recorded one knows
// nothing of the proxies that still use that one.
void Coordinator::relocate_servers(int64_t now_ns) {
  const bool is_newest = newest_proposal() != nullptr;
  for (auto& [name, server] : state_.servers) {
    Observation& seen = observations_.at(name);
    const std::optional<std::string> location =
        identities_[name].relocate({state_, server, seen, is_newest, now_ns}, revision_);
    if (identities_[name].is_superseded(seen, now_ns)) seen.contact = Contact::kCutOff;
    if (!location) continue;
    events_.push_back(fmt::format("the server {} is looked for at {}", xseg::quoted(name),
                                  xseg::quoted(*location)));
    seen = {.location = *location};
  }
}

// With one copy of each key, no write can skip a server. So a proxy that cannot reach it leaves it
// to the others, unless it is dead for them too.
void Coordinator::eject_if_needed(const std::string& name, Server& server, int64_t now_ns) {
  const Observation& seen = observations_.at(name);
  const Phase phase = server.status.phase;
  if (phase < Phase::kJoining) return;
  const bool has_failed =
      seen.readiness == Readiness::kFailed &&
      (is_replicated(state_) || phase == Phase::kJoining || seen.contact == Contact::kDead);
  if (has_failed || server.status.epoch < seen.ejection_wanted_after ||
      (phase > Phase::kJoining && server.needs_flush())) {
    eject(state_, server, now_ns);
  }
}

// A list whose servers mostly do not answer, as after a typing error, never comes into force. A
// draft whose servers do not all answer waits, so that a proxy that already runs can store its
// state on one that has restarted.
bool Coordinator::may_advance_lists(int64_t now_ns) const {
  const Lists& lists = state_.lists;
  if (!lists.is_draft()) {
    if (!lists.next || lists.step == Step::kPaused) return true;
    return is_reachable(*lists.next, observations_) &&
           answering_share(*lists.next, observations_) >=
               std::min(0.5, answering_share(lists.current, observations_));
  }
  return answering_share(lists.current, observations_) == 1 ||
         (is_reachable(lists.current, observations_) && now_ns - unreachable_ns_ > kLeaseNs);
}

// Until the pause, a newer list takes the place of the one that was announced.
void Coordinator::announce_if_needed(int64_t now_ns) {
  const Lists& lists = state_.lists;
  const Proposal* const newest = newest_proposal();
  const bool has_other_list =
      newest != nullptr && newest->list != (lists.next ? *lists.next : lists.current);
  if (has_other_list ? lists.step != Step::kPaused
                     : lists.step == Step::kDone && is_promotion_due(state_, now_ns)) {
    announce(state_, is_proposing() ? newest : nullptr, now_ns);
  }
}

void Coordinator::add_observations() {
  for (const auto& [name, server] : state_.servers)
    observations_.try_emplace(name, Observation{.location = server.identity.location});
}

void Coordinator::forget_unused_servers() {
  std::erase_if(observations_, [this](const auto& entry) {
    return !state_.servers.contains(entry.first) &&
           !(proposal_ && proposal_->locations.contains(entry.first));
  });
  std::erase_if(identities_,
                [this](const auto& entry) { return !state_.servers.contains(entry.first); });
}

// What this proxy's entry should say now, with the version that it has.
ProxyEntry Coordinator::own_entry(int64_t now_ns) {
  const ProxyEntry& before = state_.proxies[options_.id];
  ProxyEntry entry = before;
  entry.has_left = has_left_;
  entry.label = options_.label;
  entry.roll_call = roll_call_;
  entry.applied = applied_;
  if (proposal_ && std::exchange(entry.proposal, proposal_digest_) != proposal_digest_)
    entry.proposed = state_.tick(now_ns);
  entry.may_ack_offline_deletes = options_.acknowledges_without_server && members() == 1;
  entry.unreachable.clear();
  entry.behind.clear();
  for (const auto& [name, server] : state_.servers) {
    const Phase phase = server.status.phase;
    const Readiness readiness = observations_.at(name).readiness;
    const bool may_be_behind = phase == Phase::kJoining || before.behind.contains(name);
    if (phase < Phase::kJoining && readiness != Readiness::kReady) entry.unreachable.insert(name);
    if (phase < Phase::kJoining || (may_be_behind && readiness != Readiness::kCaughtUp))
      entry.behind.insert(name);
  }
  return entry;
}

// Updates this proxy's entry, and gives a changed state its revision. The entry gets a new version
// for each change that the proxy sees, and again while it is slow to apply one, which shows that it
// is alive.
void Coordinator::commit(int64_t now_ns) {
  add_observations();
  if (state_.is_empty()) return;
  for (const auto& [name, server] : state_.servers) identities_[name].note(server.identity, now_ns);
  const ProxyEntry entry = own_entry(now_ns);
  ProxyEntry& own = state_.proxies[options_.id];
  const bool is_slow = applied_ != digest_ && now_ns - entry_ns_ > kLeaseNs / 4;
  const bool has_new_entry = std::exchange(own, entry) != entry || is_slow;
  if (!has_new_entry && state_ == committed_) return;

  ++revision_;
  const uint64_t digest = digest_of(state_);
  const bool has_new_digest = std::exchange(digest_, digest) != digest;
  if (has_new_digest) {
    digest_revision_ = revision_;
    digest_ns_ = now_ns;
  }
  if (has_new_digest || has_new_entry) {
    own.version = state_.tick(now_ns);
    entry_ns_ = now_ns;
  }
  committed_ = state_;
  text_ = encode(state_);
  checksum_ = static_cast<uint32_t>(xseg::hash_key(text_, 0));
}

}  // namespace proxy::sharing
