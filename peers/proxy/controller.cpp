#include "peers/proxy/controller.hpp"

#include <fmt/core.h>

#include "peers/proxy/counters.hpp"
#include "xseg/log.hpp"
#include "xseg/os/host_name.hpp"

namespace proxy {
namespace {

using sharing::Coordinator;

constexpr int64_t kPollNs = Coordinator::kLeaseNs / 4;
// While something waits for another proxy. Each server adds to the period.
constexpr int64_t kFastPollNs = 15'000'000;
constexpr int64_t kFastPollNsPerServer = 2'000'000;
// A step looks at every server, so steps are this far apart for each.
constexpr int64_t kStepNsPerServer = 50'000;

// A record from another segment may be about unrelated servers.
sharing::State saved_state_in(const Record& record, const Settings& settings) {
  sharing::State state = sharing::decode(record.saved_state()).value_or(sharing::State());
  const bool is_related = record.is_from_this_segment() || settings.has_discovery() ||
                          std::ranges::any_of(settings.entries, [&](const BackendEntry& entry) {
                            return state.servers.contains(entry.member.name);
                          });
  return is_related ? state : sharing::State();
}

Coordinator coordinator_of(BackendSet& backends, const xseg::Loop& loop) {
  const std::string label = xseg::host_name() + "/" + loop.binding().segment().directory().name();
  const Settings& settings = backends.settings();
  const auto refill_time = std::chrono::ceil<std::chrono::seconds>(settings.refill_time).count();
  return backends.with_record([&](const Record& record) {
    return Coordinator({record.header().proxy, static_cast<xseg::Seconds>(refill_time),
                        settings.when_down == WhenDown::kMiss, label},
                       saved_state_in(record, settings), record.header().lease_end_ns,
                       loop.now_ns());
  });
}

}  // namespace

Controller::Controller(BackendSet& backends, xseg::Loop& loop)
    : backends_(backends), loop_(loop), coordinator_(coordinator_of(backends, loop)) {
  update_routing();
  backends.with_record([this](Record& record) {
    record.recover_intents([this](std::string_view key) {
      const Holders holders = routing_ ? routing_->holders(key) : Holders();
      return std::vector(holders.begin(), holders.end());
    });
  });
  mirrored_flush_ = coordinator_.state().delayed_flush.time;
  const Settings& settings = backends.settings();
  if (settings.has_discovery()) {
    discovery_.emplace(loop, settings, [this](BackendConfig found) { propose(std::move(found)); });
  } else {
    propose(BackendConfig(settings.entries, settings.rules));
  }
  loop.wake();
}

void Controller::propose(BackendConfig config) {
  configured_ = std::move(config.backends);
  coordinator_.propose(std::move(config.proposal));
  is_step_due_ = true;
}

void Controller::receive() {
  for (auto& [name, server] : servers_) server.checker->receive();
}

void Controller::send() {
  for (auto& [name, server] : servers_) server.checker->send();
}

// Changes whenever a step may have something to do.
uint64_t Controller::inputs() {
  uint64_t sum = backends_.signals() + coordinator_.revision();
  for (auto& [name, server] : servers_) sum += server.checker->exchange().exchanges();
  return sum;
}

bool Controller::step_if_due() {
  if (!is_step_due_ && inputs() == inputs_seen_) return false;
  const int64_t earliest_ns = stepped_ns_ + kStepNsPerServer * std::ssize(servers_);
  if (loop_.now_ns() < earliest_ns) {
    loop_.timers().fire_by(timer_, earliest_ns);
    return false;
  }
  is_step_due_ = false;
  // Time for which this process stood still does not count as waiting for others.
  if (loop_.now_ns() - std::exchange(stepped_ns_, loop_.now_ns()) > Coordinator::kLeaseNs) {
    served_ns_ = loop_.now_ns();
    for (auto& [name, server] : servers_) server.changed_ns = loop_.now_ns();
  }
  inputs_seen_ = inputs();
  step();
  schedule();
  return true;
}

// The order matters. The threads' progress is read before the backends' health, so a change counts
// as applied only with the invalidations that it led to. The lease is extended last, when the
// threads and the record have the state that it was given for.
void Controller::step() {
  const int64_t now_ns = loop_.binding().segment().now_ns();
  const bool is_drained = backends_.is_drained(published_version_);
  // Writes that wait for a lease cannot end. They check their leader again when they have one.
  if (is_drained || (now_ns >= lease_end_ns() && backends_.is_seen_by_all(published_version_)))
    coordinator_.on_applied(published_digest_);
  for (auto& [name, server] : servers_)
    server.checker->observe(coordinator_.observations().at(name));
  if (is_stopping_ && was_stuck_ && is_drained && !has_left_ && !backends_.is_record_needed()) {
    has_left_ = true;
    coordinator_.leave(now_ns);
  }
  mirror_delayed_flush();
  coordinator_.step(now_ns);
  if (lease_end_ns() == 0) backends_.set_lease(0);
  update_checkers();
  publish();
  backends_.set_lease(lease_end_ns());
  for (const std::string& event : coordinator_.take_events())
    xseg::log(xseg::Level::kWarning, event);
  for (auto& [name, server] : servers_) server.checker->wake();
  loop_.counters().set(Counter("proxies"), coordinator_.members());
}

void Controller::schedule() {
  const int64_t period_ns =
      coordinator_.is_changing()
          ? std::min(kPollNs, kFastPollNs + kFastPollNsPerServer * std::ssize(servers_))
          : kPollNs;
  if (loop_.now_ns() >= polled_ns_ + period_ns) {
    polled_ns_ = loop_.now_ns();
    for (auto& [name, server] : servers_) server.checker->exchange().poll();
  }
  loop_.timers().fire_by(timer_, polled_ns_ + period_ns);
  // The lease is running out, so a backend that has not answered may have to lose its vote.
  if (!coordinator_.is_stored() || lease_end_ns() < loop_.now_ns() + 2 * kPollNs)
    loop_.timers().fire_by(timer_, loop_.now_ns() + kPollNs / 5);
  if (is_step_due_ || inputs() != inputs_seen_) loop_.wake();
}

void Controller::update_checkers() {
  const sharing::Observations& wanted = coordinator_.observations();
  std::erase_if(servers_, [&](const auto& entry) {
    const auto found = wanted.find(entry.first);
    return found == wanted.end() ||
           found->second.location != entry.second.checker->backend().location;
  });
  for (const auto& [name, seen] : wanted) {
    if (servers_.contains(name)) continue;
    const auto own = configured_.find(name);
    const bool is_own = own != configured_.end() && own->second.location == seen.location;
    servers_[name] = {.checker = std::make_unique<HealthChecker>(
                          backends_, coordinator_, loop_,
                          is_own ? own->second : Backend::at(name, seen.location)),
                      .changed_ns = loop_.now_ns()};
  }
}

// Every proxy runs a delayed flush by itself, so that none serves an item after its time. The first
// to finish withdraws it.
void Controller::mirror_delayed_flush() {
  if (coordinator_.state().is_empty() || backends_.is_flushing()) return;
  const xseg::Seconds own = backends_.scheduled_flush();
  const xseg::Seconds shared = coordinator_.state().delayed_flush.time;
  if (own != mirrored_flush_) {
    if (own != xseg::kNever || shared == mirrored_flush_)
      coordinator_.set_delayed_flush(own, loop_.now_ns());
    mirrored_flush_ = own;
  } else if (shared != mirrored_flush_) {
    backends_.replace_scheduled_flush(own, mirrored_flush_ = shared);
  }
}

void Controller::update_routing() {
  const sharing::State& state = coordinator_.state();
  if (state.is_empty() || (routing_ && routing_->fits(state))) return;
  const sharing::List& list = state.lists.current;
  const std::shared_ptr<const Routing> before = std::exchange(
      routing_, std::make_shared<const Routing>(
                    state, [this](const std::string& name) { return backends_.id_of(name); }));
  own_zone_.clear();
  for (const BackendList::Member& member : list.placement.members) {
    if (!member.zone.empty() && member.zone == backends_.settings().zone)
      own_zone_.insert(list.servers[member.backend]);
  }
  if (!before || before->list() == routing_->list() || !has_served_) return;
  xseg::log(xseg::Level::kWarning,
            fmt::format("the list of the proxy {} is now in force. Servers: {}, replicas: {}",
                        xseg::quoted(state.proxies.at(state.newest_proposer()).label),
                        list.servers.size(), list.placement.replicas));
}

void Controller::publish() {
  const sharing::State& state = coordinator_.state();
  update_routing();
  Agreement agreement{.routing = routing_, .listed = {}, .pause = pause()};
  agreement.is_stuck = is_stuck(agreement.pause);
  agreement.can_eject = coordinator_.can_eject();
  agreement.is_alone = coordinator_.members() == 1;
  std::map<BackendId, Role> roles;
  std::vector<BackendId> watched;
  for (auto& [name, server] : servers_) {
    watched.push_back(server.checker->id());
    if (!state.servers.contains(name)) continue;
    agreement.listed.push_back(server.checker->id());
    roles[server.checker->id()] = role_of(name, server);
  }
  published_version_ = backends_.publish(agreement, roles, loop_.now());
  if (std::exchange(published_digest_, coordinator_.digest()) != coordinator_.digest()) {
    backends_.with_record([this](Record& record) { record.save_state(coordinator_.text()); });
    is_step_due_ = true;  // The threads may have nothing to apply, and then send no signal.
  }
  // A server that is listed again is flushed, so nothing needs to be kept for it.
  if (has_served_ && backends_.is_seen_by_all(published_version_) &&
      std::exchange(retained_digest_, published_digest_) != published_digest_) {
    backends_.retain(watched);
  }
}

Role Controller::role_of(const std::string& name, Server& server) {
  const sharing::Server& shared = coordinator_.state().servers.at(name);
  const sharing::Observation& seen = coordinator_.observations().at(name);
  if (server.status != shared.status || server.readiness != seen.readiness) {
    server.status = shared.status;
    server.readiness = seen.readiness;
    server.changed_ns = loop_.now_ns();
  }
  const Phase phase = shared.status.phase;
  const bool is_settled =
      phase > Phase::kJoining && seen.readiness == sharing::Readiness::kCaughtUp;
  return {.phase = phase > Phase::kJoining && shared.needs_flush() ? Phase::kLeaving : phase,
          .epoch = shared.status.epoch,
          .rank = phase == Phase::kUp ? 0 : shared.status.promotion_time,
          .is_in_own_zone = own_zone_.contains(name),
          .is_overdue = !is_settled && loop_.now_ns() - server.changed_ns > agreement_timeout_ns(),
          .is_dead = seen.contact == sharing::Contact::kDead};
}

// A run that brings a new list waits a while for it, rather than serve under the old one.
Pause Controller::pause() {
  const sharing::Lists& lists = coordinator_.state().lists;
  const bool is_paused = lists.step == sharing::Step::kPaused;
  if (is_stopping_ || (is_paused && (lists.next || lists.is_draft()))) return Pause::kAll;
  const bool awaits_own_list =
      coordinator_.is_proposing() || (discovery_ && !discovery_->has_looked());
  if (!has_served_ && awaits_own_list && loop_.now_ns() - started_ns_ < 2 * Coordinator::kLeaseNs)
    return Pause::kAll;
  has_served_ |= loop_.now_ns() < lease_end_ns();
  return is_paused ? Pause::kWrites : Pause::kNone;
}

bool Controller::is_stuck(Pause pause) {
  const bool has_lease = loop_.now_ns() < lease_end_ns();
  if (has_lease && pause == Pause::kNone) served_ns_ = loop_.now_ns();
  const bool has_no_server = servers_.empty() ? discovery_ && discovery_->has_looked()
                                              : !has_lease && !coordinator_.may_get_lease();
  const bool is_late = loop_.now_ns() - served_ns_ > agreement_timeout_ns();
  const bool is_stuck = is_stopping_ || has_no_server || is_late;
  if (is_stuck && !was_stuck_ && !is_stopping_ && has_served_) {
    xseg::log(xseg::Level::kWarning,
              has_no_server ? "too few servers answer to rule out old values, so no key is served"
                            : "the proxies cannot agree, as too few servers answer");
  }
  return was_stuck_ = is_stuck;
}

// Nothing is served under a draft.
int64_t Controller::lease_end_ns() const {
  return coordinator_.state().lists.is_draft() ? 0 : coordinator_.lease_end_ns();
}

// Enough for a backend to time out, and then for a dead proxy to be expelled.
int64_t Controller::agreement_timeout_ns() const {
  return std::chrono::nanoseconds(backends_.settings().timeout).count() +
         Coordinator::kLeaseNs * 5 / 2;
}

void Controller::stop() {
  is_stopping_ = is_step_due_ = true;
  was_stuck_ = false;
}

bool Controller::has_stopped() const {
  if (has_left_) return coordinator_.is_stored();
  return was_stuck_ && backends_.is_drained(published_version_) && backends_.is_record_needed();
}

}  // namespace proxy
