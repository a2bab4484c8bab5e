#include "peers/proxy/backend_set.hpp"

#include <fmt/format.h>

#include "xseg/log.hpp"
#include "xtypes/commit.hpp"

namespace proxy {
namespace {

void log_event(const BackendInfo& info, std::string_view event) {
  xseg::log(xseg::Level::kWarning, fmt::format("the server {} {}", info.backend->label(), event));
}

}  // namespace

BackendSet::BackendSet(const Settings& settings, std::span<std::byte> memory, unsigned threads,
                       const xseg::Segment& segment)
    : settings_(settings),
      segment_(segment),
      threads_(threads),
      record_(memory, segment.control().hash_seed),
      flush_at_(record_.header().flush_at) {}

// The port of an open connection does not count, since it is removed when the connection closes.
bool BackendSet::is_record_needed() {
  const std::lock_guard lock(mutex_);
  const auto is_behind = [this](BackendId id) {
    const auto ports = std::ranges::count_if(record_[id].ports, std::identity());
    return record_.is_behind(id) ||
           ports > (takes_writes(states_[id].health) ? states_[id].connections : 0);
  };
  return flush_at_ != xseg::kNever || std::ranges::any_of(agreement_.listed, is_behind) ||
         std::ranges::any_of(record_.header().intents, &WriteIntent::key_size);
}

Snapshot BackendSet::snapshot() const {
  const std::lock_guard lock(mutex_);
  Snapshot copy{agreement_, version_, flush_rounds_left_ != 0, flushes_};
  copy.backends.assign(states_.begin(), states_.end());
  bool is_steady = copy.routing && copy.pause != Pause::kAll && !copy.is_flushing;
  xseg::Seconds refills_end = 0;
  for (const BackendId id : copy.listed) {
    BackendInfo& info = copy.backends[id];
    info.has_pending_flush = record_[id].flush != PendingFlush::kNone;
    is_steady &= info.can_read() && info.phase == Phase::kUp && !info.is_in_own_zone;
    refills_end = std::max(refills_end, info.refill_until);
  }
  if (is_steady) copy.steady_from = refills_end;
  return copy;
}

BackendSet::LiveState BackendSet::live_state(BackendId id) {
  const std::lock_guard lock(mutex_);
  const State& state = states_[id];
  const bool needs_flush = record_[id].flush != PendingFlush::kNone;
  return {state.health,
          state.phase,
          state.connections != 0,
          record_.invalidations().pages_of(id),
          needs_flush ? std::optional(flush_token(id)) : std::nullopt,
          state.ejection_wanted_after};
}

void BackendSet::note_seen(unsigned thread, uint64_t version) {
  threads_[thread].seen = version;
  signal();
}

void BackendSet::note_drained(unsigned thread, uint64_t version) {
  threads_[thread].drained = version;
  signal();
}

bool BackendSet::is_seen_by_all(uint64_t version) const {
  return std::ranges::all_of(threads_, [&](const Thread& each) { return each.seen >= version; });
}

bool BackendSet::is_drained(uint64_t version) const {
  return std::ranges::all_of(threads_, [&](const Thread& each) { return each.drained >= version; });
}

// An id is reused only when no thread has a connection under it.
BackendId BackendSet::id_of(const std::string& name) {
  const std::lock_guard lock(mutex_);
  const BackendId id = record_.id_of(name, [this](BackendId free) {
    return free >= states_.size() || states_[free].connections == 0;
  });
  states_.resize(std::max<size_t>(states_.size(), id + 1U));
  return id;
}

BackendId BackendSet::add(Backend backend) {
  const BackendId id = id_of(backend.name);
  const std::lock_guard lock(mutex_);
  states_[id].backend = std::make_shared<const Backend>(std::move(backend));
  states_[id].refill_until = record_[id].refill_until;
  set_health(id, Health::kConnecting);
  return id;
}

void BackendSet::retain(const std::vector<BackendId>& ids) {
  const std::lock_guard lock(mutex_);
  for (BackendId id = 0; id < kKnownBackends; ++id) {
    if (record_[id].name.size == 0 || std::ranges::count(ids, id) != 0) continue;
    record_.forget(id);
    if (id < states_.size()) states_[id].was_ejected = false;
  }
}

uint64_t BackendSet::publish(const Agreement& agreement, const std::map<BackendId, Role>& roles,
                             xseg::Seconds now) {
  const std::lock_guard lock(mutex_);
  const bool has_new_list = agreement_.routing && agreement.routing &&
                            agreement_.routing->list() != agreement.routing->list();
  bool has_changed = std::exchange(agreement_, agreement) != agreement;
  for (size_t index = 0; index < states_.size(); ++index) {
    const auto id = static_cast<BackendId>(index);
    const auto found = roles.find(id);
    const Role role = found == roles.end() ? Role() : found->second;
    State& state = states_[id];
    has_changed |= std::exchange(static_cast<Role&>(state), role) != role;
    if (role.phase < Phase::kJoining && takes_writes(state.health)) {
      state.health = Health::kConnecting;
      ++state.health_changes;
    }
    if (has_new_list && found != roles.end()) start_refill(id, now);
  }
  if (!has_changed) return agreement_version_;
  publish_change();
  return agreement_version_ = version_;
}

// A thread may have found the old lease expired, and then has to be woken.
void BackendSet::set_lease(int64_t end_ns) {
  const std::lock_guard lock(mutex_);
  const int64_t before_ns = lease_end_ns_.exchange(end_ns);
  if (before_ns == end_ns) return;
  record_.save_lease(end_ns);
  if (before_ns > segment_.now_ns()) return;
  for (const Thread& thread : threads_) {
    if (thread.loop != nullptr) thread.loop->wake();
  }
}

bool BackendSet::eject(BackendId id, std::string_view why, bool will_retry) {
  const std::lock_guard lock(mutex_);
  if (!takes_writes(states_[id].health)) return false;
  mark_out(id, will_retry ? Health::kConnecting : Health::kDown, why);
  return true;
}

void BackendSet::ask_for_ejection(BackendId id, sharing::Stamp epoch) {
  const std::lock_guard lock(mutex_);
  if (states_[id].ejection_wanted_after > epoch) return;
  states_[id].ejection_wanted_after = epoch + 1;
  signal();
}

bool BackendSet::give_up(BackendId id, std::string_view why) {
  const std::lock_guard lock(mutex_);
  if (states_[id].health != Health::kConnecting && states_[id].health != Health::kWaiting)
    return false;
  mark_out(id, Health::kDown, why);
  return true;
}

void BackendSet::mark_out(BackendId id, Health health, std::string_view why) {
  log_event(
      states_[id],
      fmt::format("is {}: {}", health == Health::kDown ? "ejected" : "being reconnected", why));
  states_[id].was_ejected = true;
  set_health(id, health);
}

bool BackendSet::is_address_taken(BackendId id, const net::Address& address) const {
  const std::lock_guard lock(mutex_);
  if (!agreement_.routing) return false;
  const std::vector<BackendList::Member>& members = agreement_.routing->list().members;
  return std::ranges::count(members, id, &BackendList::Member::backend) != 0 &&
         std::ranges::any_of(members, [&](const BackendList::Member& other) {
           return other.backend != id && takes_writes(states_[other.backend].health) &&
                  states_[other.backend].address.text() == address.text();
         });
}

void BackendSet::mark_waiting(BackendId id) {
  const std::lock_guard lock(mutex_);
  record_[id].ports.fill(0);
  set_health(id, Health::kWaiting);
}

void BackendSet::mark_catching_up(BackendId id, const Properties& properties) {
  const std::lock_guard lock(mutex_);
  static_cast<Properties&>(states_[id]) = properties;
  if (!properties.address.is_path()) record_[id].address.assign(properties.address.text());
  set_health(id, Health::kCatchingUp);
}

bool BackendSet::mark_caught_up(BackendId id, bool has_missed_writes, xseg::Seconds now) {
  const std::lock_guard lock(mutex_);
  State& state = states_[id];
  if (state.health != Health::kCatchingUp || record_[id].flush != PendingFlush::kNone) return false;
  if (has_missed_writes) start_refill(id, now);
  if (std::exchange(state.was_ejected, false)) log_event(state, "is back");
  set_health(id, Health::kCaughtUp);
  return true;
}

void BackendSet::start_refill(BackendId id, xseg::Seconds now) {
  const auto time = std::chrono::ceil<std::chrono::seconds>(settings_.refill_time).count();
  const bool has_source = agreement_.routing && agreement_.routing->list().replicas > 1;
  record_[id].refill_until = states_[id].refill_until =
      has_source && time != 0 ? now + 1 + static_cast<xseg::Seconds>(time) : 0;
}

void BackendSet::register_connection(BackendId id, unsigned thread, uint16_t port) {
  const std::lock_guard lock(mutex_);
  ++states_[id].connections;
  xtypes::commit(record_[id].ports[thread], port);
}

void BackendSet::deregister_connection(BackendId id, unsigned thread, bool may_run_commands) {
  const std::lock_guard lock(mutex_);
  --states_[id].connections;
  if (!may_run_commands) xtypes::commit(record_[id].ports[thread], 0);
}

std::vector<uint16_t> BackendSet::abandoned_ports(BackendId id) const {
  const std::lock_guard lock(mutex_);
  std::vector<uint16_t> ports(record_[id].ports.begin(), record_[id].ports.end());
  std::erase(ports, 0);
  return ports;
}

uint64_t BackendSet::flush_at(xseg::Seconds time, xseg::Seconds now) {
  const std::lock_guard lock(mutex_);
  if (time > now) {
    xtypes::commit(record_.header().flush_at, flush_at_ = time);
    signal();
    return 0;
  }
  begin_flush();
  return flushes_;
}

void BackendSet::replace_scheduled_flush(xseg::Seconds expected, xseg::Seconds time) {
  const std::lock_guard lock(mutex_);
  if (flush_at_ == expected) xtypes::commit(record_.header().flush_at, flush_at_ = time);
}

bool BackendSet::is_flushing() const {
  const std::lock_guard lock(mutex_);
  return flush_rounds_left_ != 0;
}

// The backends have to be known first.
void BackendSet::begin_scheduled_flush(xseg::Seconds now) {
  const std::lock_guard lock(mutex_);
  if (is_flush_due(now) && agreement_.routing) begin_flush();  // Another thread may have begun it.
}

// With replicas there are two rounds. During the first, a value may be copied from a backend that
// is not yet flushed to one that is.
void BackendSet::begin_flush() {
  if (flush_rounds_left_ == 0) refusals_before_ = refusals_;
  flush_rounds_left_ = agreement_.routing && agreement_.routing->list().replicas > 1 ? 2 : 1;
  ++flushes_;
  request_flush_of_all();
  xtypes::commit(record_.header().flush_at, xseg::kNever);
  publish_change();
  flush_at_ = xseg::kNever;  // Last, so that a thread that sees this also sees the new version.
}

void BackendSet::request_flush_of_all() {
  ++flush_rounds_;
  for (const BackendId id : agreement_.listed) {
    if (record_[id].flush == PendingFlush::kNone)
      xtypes::commit(record_[id].flush, PendingFlush::kRequested);
  }
}

bool BackendSet::finish_flush(BackendId id, uint64_t token, bool was_refused) {
  const std::lock_guard lock(mutex_);
  const bool is_required = record_[id].flush == PendingFlush::kRequired;
  if (was_refused && is_required) return false;
  if (token != flush_token(id)) return true;  // The flush may be undone, so it stays pending.
  if (was_refused) {
    log_event(states_[id], "refused flush_all");
    ++refusals_;
  } else if (is_required) {
    log_event(states_[id], "was flushed, as it may have held old values of any key");
  }
  xtypes::commit(record_[id].flush, PendingFlush::kNone);
  publish_change();
  return true;
}

void BackendSet::set_health(BackendId id, Health health) {
  states_[id].health = health;
  ++states_[id].health_changes;
  publish_change();
}

void BackendSet::publish_change() {
  end_flush_if_done();
  ++version_;
  ++signals_;
  for (const Thread& thread : threads_) {
    if (thread.loop != nullptr) thread.loop->wake();
  }
}

void BackendSet::signal() {
  ++signals_;
  if (threads_.front().loop != nullptr) threads_.front().loop->wake();
}

// A round ends when every backend that is up has run it. If none refused, the client is told that
// the flush succeeded, so it becomes mandatory for the other backends.
void BackendSet::end_flush_if_done() {
  const auto is_due = [this](BackendId id) {
    return states_[id].health == Health::kCaughtUp && record_[id].flush != PendingFlush::kNone;
  };
  while (flush_rounds_left_ != 0 && std::ranges::none_of(agreement_.listed, is_due)) {
    if (refusals_ != refusals_before_) {
      flush_rounds_left_ = 0;
    } else if (--flush_rounds_left_ != 0) {
      request_flush_of_all();
    } else {
      for (const BackendId id : agreement_.listed) {
        if (record_[id].flush == PendingFlush::kRequested)
          record_.invalidations().require_flush(id);
      }
    }
  }
}

}  // namespace proxy
