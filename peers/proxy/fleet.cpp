#include "peers/proxy/fleet.hpp"

#include <fmt/format.h>

#include "xseg/log.hpp"
#include "xtypes/commit.hpp"

namespace proxy {
namespace {

std::vector<std::string> record_keys_of(const Settings& settings) {
  std::vector<std::string> addresses;
  addresses.reserve(settings.servers.size());
  for (const Server& server : settings.servers) addresses.push_back(Record::key_of(server.id));
  return addresses;
}

xseg::Seconds end_of_refill(const Settings& settings, xseg::Seconds now) {
  const auto time = std::chrono::ceil<std::chrono::seconds>(settings.refill_time).count();
  return settings.list.replicas == 1 || time == 0 ? 0 : now + 1 + static_cast<xseg::Seconds>(time);
}

void tell(const Server& server, std::string_view news) {
  xseg::log(xseg::Level::kWarning, fmt::format("the server {} {}", server.id, news));
}

}  // namespace

std::string_view name_of(Standing standing) {
  constexpr auto kNames = std::to_array<std::string_view>({"awaited", "down", "joining", "up"});
  return kNames.at(static_cast<size_t>(standing));
}

Fleet::Fleet(const Settings& settings, std::span<std::byte> memory, unsigned threads,
             const xseg::Segment& segment)
    : settings_(settings),
      record_(memory, settings.list, record_keys_of(settings), segment.control().hash_seed),
      seen_(threads),
      flush_at_(record_.header().flush_at) {
  for (size_t i = 0; i < listed().size(); ++i) {
    ServerRecord& kept = record_[listed()[i]];
    State& state = states_[listed()[i]];
    if (record_.is_new_list()) kept.refill_until = end_of_refill(settings, segment.now());
    state.server = &settings.servers[i];
    // With no replica, waiting for a server costs less than failing its keys.
    state.standing =
        kept.is_down && settings.list.replicas > 1 ? Standing::kDown : Standing::kAwaited;
    state.was_out = kept.is_down;
    state.refill_until = kept.refill_until;
  }
}

Fleet::Snapshot Fleet::snapshot() const {
  const std::lock_guard lock(mutex_);
  Snapshot snapshot{version_, is_flushing_, flushes_};
  snapshot.servers.resize(std::ranges::max(listed()) + 1U);
  for (const ServerId id : listed()) snapshot.servers[id] = static_cast<const View&>(states_[id]);
  return snapshot;
}

Standing Fleet::standing(ServerId id) const {
  const std::lock_guard lock(mutex_);
  return states_[id].standing;
}

bool Fleet::is_seen_by_all(uint64_t version) const {
  return std::ranges::all_of(seen_, [&](const auto& seen) { return seen >= version; });
}

bool Fleet::take_out(ServerId id, std::string_view why, bool is_brief) {
  const std::lock_guard lock(mutex_);
  if (!takes_writes(states_[id].standing)) return false;
  tell(server(id), fmt::format("is {}: {}", is_brief ? "being reconnected" : "ejected", why));
  states_[id].was_out = true;
  move(id, is_brief ? Standing::kAwaited : Standing::kDown);
  return true;
}

bool Fleet::give_up(ServerId id, std::string_view why) {
  const std::lock_guard lock(mutex_);
  if (states_[id].standing != Standing::kAwaited) return false;
  tell(server(id), fmt::format("is ejected: {}", why));
  states_[id].was_out = true;
  move(id, Standing::kDown);
  return true;
}

bool Fleet::note_addresses(ServerId id, const std::vector<net::Address>& addresses) {
  const std::lock_guard lock(mutex_);
  for (const net::Address& address : addresses) {
    for (const ServerId other : listed()) {
      if (record_[other].address.view() == address.text() ||
          std::ranges::count(server(other).addresses, address.text(), &net::Address::text) != 0) {
        return false;
      }
    }
  }
  Record::note_address(record_.header(), server(id).place, id_of(addresses));
  return true;
}

void Fleet::let_join(ServerId id, const Facts& facts) {
  const std::lock_guard lock(mutex_);
  record_[id].ports.fill(0);
  static_cast<Facts&>(states_[id]) = facts;
  states_[id].was_awaited = states_[id].standing == Standing::kAwaited;
  move(id, Standing::kJoining);
}

bool Fleet::admit(ServerId id, bool has_missed_writes, xseg::Seconds now) {
  const std::lock_guard lock(mutex_);
  State& state = states_[id];
  if (state.standing != Standing::kJoining || record_[id].flush != FlushDebt::kNone) return false;
  if (state.was_out || has_missed_writes) {
    record_[id].refill_until = state.refill_until = end_of_refill(settings_, now);
  }
  if (std::exchange(state.was_out, false)) tell(server(id), "is back");
  move(id, Standing::kUp);
  return true;
}

void Fleet::note_opened(ServerId id, unsigned thread, uint16_t port) {
  const std::lock_guard lock(mutex_);
  ++states_[id].connections;
  xtypes::commit(record_[id].ports[thread], port);
}

void Fleet::note_closed(ServerId id, unsigned thread, bool left_commands) {
  const std::lock_guard lock(mutex_);
  --states_[id].connections;
  if (!left_commands) xtypes::commit(record_[id].ports[thread], 0);
}

bool Fleet::has_connections(ServerId id) const {
  const std::lock_guard lock(mutex_);
  return states_[id].connections != 0;
}

std::vector<uint16_t> Fleet::abandoned_ports(ServerId id) const {
  const std::lock_guard lock(mutex_);
  std::vector<uint16_t> ports(record_[id].ports.begin(), record_[id].ports.end());
  std::erase(ports, 0);
  return ports;
}

void Fleet::owe(ServerId id, std::string_view key) {
  const std::lock_guard lock(mutex_);
  record_.debts().add(id, key);
  if (id == RecordHeader::kStrangers && record_[id].flush == FlushDebt::kRequired) {
    counts_for_strangers_ = false;
  }
}

size_t Fleet::pages_of(ServerId id) {
  const std::lock_guard lock(mutex_);
  return record_.debts().pages_of(id);
}

std::vector<std::string> Fleet::present(ServerId id) {
  const std::lock_guard lock(mutex_);
  if (record_.debts().pages_of(id) == 0) return {};
  return record_.debts().present(id);
}

void Fleet::settle(ServerId id) {
  const std::lock_guard lock(mutex_);
  record_.debts().settle(id);
}

uint64_t Fleet::flush_at(xseg::Seconds time, xseg::Seconds now) {
  const std::lock_guard lock(mutex_);
  if (time > now) {
    xtypes::commit(record_.header().flush_at, flush_at_ = time);
    return 0;
  }
  begin_flush();
  return flushes_;
}

void Fleet::flush_as_planned(xseg::Seconds now) {
  const std::lock_guard lock(mutex_);
  if (is_flush_due(now)) begin_flush();  // Another thread may have come first.
}

void Fleet::begin_flush() {
  record_.order_flush();
  if (!std::exchange(is_flushing_, true)) refusals_before_ = refusals_;
  ++flushes_;
  announce();
  flush_at_ = xseg::kNever;  // Last, so that a thread which sees this sees the new version.
}

std::optional<uint64_t> Fleet::flush_debt(ServerId id) {
  const std::lock_guard lock(mutex_);
  return record_[id].flush == FlushDebt::kNone ? std::nullopt : std::optional(upsets(id));
}

bool Fleet::settle_flush(ServerId id, uint64_t debt, bool was_refused) {
  const std::lock_guard lock(mutex_);
  const bool is_required = record_[id].flush == FlushDebt::kRequired;
  if (was_refused && is_required) return false;
  if (debt != upsets(id)) return true;  // Then it still owes one.
  if (was_refused) {
    tell(server(id), "refused flush_all");
    ++refusals_;
    xtypes::commit(record_[id].flush, FlushDebt::kNone);
  } else {
    if (is_required) tell(server(id), "was flushed, as it may have held old values of any key");
    record_.note_flushed(id);
  }
  announce();
  return true;
}

void Fleet::move(ServerId id, Standing standing) {
  states_[id].standing = standing;
  ++states_[id].moves;
  record_[id].is_down = standing == Standing::kDown;
  announce();
}

void Fleet::announce() {
  if (is_flushing_) end_flush_if_done();
  ++version_;
  for (xseg::Loop* const loop : loops_) loop->wake();
}

// A flush is over once no server that is read from owes it. If it is a success, the others must
// follow.
void Fleet::end_flush_if_done() {
  const auto is_asked = [&](ServerId id) { return record_[id].flush == FlushDebt::kAsked; };
  for (const ServerId id : listed()) {
    if (states_[id].standing == Standing::kUp && record_[id].flush != FlushDebt::kNone) return;
  }
  is_flushing_ = false;
  for (const ServerId id : listed()) {
    if (is_asked(id) && refusals_ == refusals_before_) record_.debts().require_flush(id);
  }
}

}  // namespace proxy
