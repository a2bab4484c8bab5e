#include "peers/proxy/backend_set.hpp"

#include <fmt/format.h>

#include "xseg/log.hpp"
#include "xtypes/commit.hpp"

namespace proxy {
namespace {

std::vector<std::string> record_keys_of(const Settings& settings) {
  std::vector<std::string> addresses;
  addresses.reserve(settings.backends.size());
  for (const Backend& backend : settings.backends) addresses.push_back(Record::key_of(backend.id));
  return addresses;
}

xseg::Seconds end_of_refill(const Settings& settings, xseg::Seconds now) {
  const auto time = std::chrono::ceil<std::chrono::seconds>(settings.refill_time).count();
  return settings.list.replicas == 1 || time == 0 ? 0 : now + 1 + static_cast<xseg::Seconds>(time);
}

void log_event(const Backend& backend, std::string_view event) {
  xseg::log(xseg::Level::kWarning, fmt::format("the server {} {}", backend.id, event));
}

}  // namespace

std::string_view name_of(Health health) {
  constexpr auto kNames = std::to_array<std::string_view>({"awaited", "down", "joining", "up"});
  return kNames.at(static_cast<size_t>(health));
}

BackendSet::BackendSet(const Settings& settings, std::span<std::byte> memory, unsigned threads,
                       const xseg::Segment& segment)
    : settings_(settings),
      record_(memory, settings.list, record_keys_of(settings), segment.control().hash_seed),
      seen_(threads),
      flush_at_(record_.header().flush_at) {
  for (size_t i = 0; i < listed().size(); ++i) {
    BackendRecord& stored = record_[listed()[i]];
    State& state = states_[listed()[i]];
    if (record_.is_new_list()) stored.refill_until = end_of_refill(settings, segment.now());
    state.backend = &settings.backends[i];
    // With no replicas, waiting for a backend that was down is better than failing its keys.
    state.health =
        stored.is_down && settings.list.replicas > 1 ? Health::kDown : Health::kConnecting;
    state.was_ejected = stored.is_down;
    state.refill_until = stored.refill_until;
  }
}

BackendSet::Snapshot BackendSet::snapshot() const {
  const std::lock_guard lock(mutex_);
  Snapshot copy{version_, is_flushing_, flushes_};
  copy.backends.resize(std::ranges::max(listed()) + 1U);
  for (const BackendId id : listed()) copy.backends[id] = static_cast<const Info&>(states_[id]);
  return copy;
}

BackendSet::LiveState BackendSet::live_state(BackendId id) {
  const std::lock_guard lock(mutex_);
  const bool needs_flush = record_[id].flush != PendingFlush::kNone;
  return {states_[id].health, states_[id].connections != 0, record_.invalidations().pages_of(id),
          needs_flush ? std::optional(flush_epoch(id)) : std::nullopt};
}

bool BackendSet::is_seen_by_all(uint64_t version) const {
  return std::ranges::all_of(seen_, [&](const auto& seen) { return seen >= version; });
}

size_t BackendSet::count(Health health) const {
  const std::lock_guard lock(mutex_);
  return static_cast<size_t>(
      std::ranges::count(listed(), health, [this](BackendId id) { return states_[id].health; }));
}

bool BackendSet::eject(BackendId id, std::string_view why, bool will_retry) {
  const std::lock_guard lock(mutex_);
  if (!takes_writes(states_[id].health)) return false;
  mark_out(id, will_retry ? Health::kConnecting : Health::kDown, why);
  return true;
}

bool BackendSet::give_up(BackendId id, std::string_view why) {
  const std::lock_guard lock(mutex_);
  if (states_[id].health != Health::kConnecting) return false;
  mark_out(id, Health::kDown, why);
  return true;
}

void BackendSet::mark_out(BackendId id, Health health, std::string_view why) {
  log_event(
      backend(id),
      fmt::format("is {}: {}", health == Health::kDown ? "ejected" : "being reconnected", why));
  states_[id].was_ejected = true;
  set_health(id, health);
}

bool BackendSet::register_addresses(BackendId id, const std::vector<net::Address>& addresses) {
  const std::lock_guard lock(mutex_);
  for (const net::Address& address : addresses) {
    for (const BackendId other : listed()) {
      if (record_[other].address.view() == address.text() ||
          std::ranges::count(backend(other).addresses, address.text(), &net::Address::text) != 0) {
        return false;
      }
    }
  }
  Record::register_address(record_.header(), backend(id).location, id_of(addresses));
  return true;
}

void BackendSet::mark_joining(BackendId id, const Properties& properties) {
  const std::lock_guard lock(mutex_);
  record_[id].ports.fill(0);
  static_cast<Properties&>(states_[id]) = properties;
  states_[id].was_connecting = states_[id].health == Health::kConnecting;
  set_health(id, Health::kJoining);
}

bool BackendSet::mark_up(BackendId id, bool has_missed_writes, xseg::Seconds now) {
  const std::lock_guard lock(mutex_);
  State& state = states_[id];
  if (state.health != Health::kJoining || record_[id].flush != PendingFlush::kNone) return false;
  if (state.was_ejected || has_missed_writes) {
    record_[id].refill_until = state.refill_until = end_of_refill(settings_, now);
  }
  if (std::exchange(state.was_ejected, false)) log_event(backend(id), "is back");
  set_health(id, Health::kUp);
  return true;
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

void BackendSet::add_invalidation(BackendId id, std::string_view key) {
  const std::lock_guard lock(mutex_);
  record_.invalidations().add(id, key);
  if (id == RecordHeader::kUnlisted && record_[id].flush == PendingFlush::kRequired) {
    tracks_unlisted_ = false;
  }
}

std::vector<std::string> BackendSet::take_page(BackendId id) {
  const std::lock_guard lock(mutex_);
  return record_.invalidations().take_page(id);
}

void BackendSet::release_page(BackendId id) {
  const std::lock_guard lock(mutex_);
  record_.invalidations().release_page(id);
}

uint64_t BackendSet::flush_at(xseg::Seconds time, xseg::Seconds now) {
  const std::lock_guard lock(mutex_);
  if (time > now) {
    xtypes::commit(record_.header().flush_at, flush_at_ = time);
    return 0;
  }
  begin_flush();
  return flushes_;
}

void BackendSet::begin_scheduled_flush(xseg::Seconds now) {
  const std::lock_guard lock(mutex_);
  if (is_flush_due(now)) begin_flush();  // Another thread may have begun it.
}

void BackendSet::begin_flush() {
  record_.order_flush();
  if (!std::exchange(is_flushing_, true)) refusals_before_ = refusals_;
  ++flushes_;
  publish_change();
  flush_at_ = xseg::kNever;  // Last, so that a thread that sees this also sees the new version.
}

bool BackendSet::finish_flush(BackendId id, uint64_t token, bool was_refused) {
  const std::lock_guard lock(mutex_);
  const bool is_required = record_[id].flush == PendingFlush::kRequired;
  if (was_refused && is_required) return false;
  if (token != flush_epoch(id)) return true;  // The flush may be undone, so it stays pending.
  if (was_refused) {
    log_event(backend(id), "refused flush_all");
    ++refusals_;
    xtypes::commit(record_[id].flush, PendingFlush::kNone);
  } else {
    if (is_required)
      log_event(backend(id), "was flushed, as it may have held old values of any key");
    record_.note_flushed(id);
  }
  publish_change();
  return true;
}

void BackendSet::set_health(BackendId id, Health health) {
  states_[id].health = health;
  ++states_[id].health_changes;
  record_[id].is_down = health == Health::kDown;
  publish_change();
}

void BackendSet::publish_change() {
  if (is_flushing_) end_flush_if_done();
  ++version_;
  for (xseg::Loop* const loop : loops_) loop->wake();
}

// A flush ends when every backend that is up has run it. If none refused, the client is told that
// it succeeded, so it becomes mandatory for the other backends.
void BackendSet::end_flush_if_done() {
  for (const BackendId id : listed()) {
    if (states_[id].health == Health::kUp && record_[id].flush != PendingFlush::kNone) return;
  }
  is_flushing_ = false;
  if (refusals_ != refusals_before_) return;
  for (const BackendId id : listed()) {
    if (record_[id].flush == PendingFlush::kRequested) record_.invalidations().require_flush(id);
  }
}

}  // namespace proxy
