#include "peers/proxy/roster.hpp"

#include "peers/proxy/counters.hpp"

namespace proxy {

Roster::Roster(Fleet& fleet, xseg::Loop& loop, unsigned thread, Connection::Reader& reader)
    : fleet_(fleet), loop_(loop), thread_(thread), changes_(loop.scheduler()) {
  known_.servers.resize(std::ranges::max(fleet.listed()) + 1U);
  for (const ServerId id : fleet.listed()) {
    seats_[id].connection = std::make_unique<Connection>(loop, fleet.settings(), id, &reader);
  }
}

Roster::~Roster() {
  for (const ServerId id : fleet_.listed()) {
    if (seats_[id].is_on_record) fleet_.note_closed(id, thread_, !connection(id).is_idle());
  }
}

void Roster::receive() {
  for (const ServerId id : fleet_.listed()) {
    if (const std::string fault = connection(id).receive(); !fault.empty()) take_out(id, fault);
    strike_if_closed(id);
  }
}

void Roster::send() {
  for (const ServerId id : fleet_.listed()) {
    if (const std::string fault = connection(id).send(); !fault.empty()) take_out(id, fault);
  }
}

void Roster::give_memory_back() {
  for (const ServerId id : fleet_.listed()) connection(id).give_memory_back();
}

void Roster::take_out(ServerId server, std::string_view why) {
  const bool is_brief = connection(server).is_worth_a_retry();
  if (fleet_.take_out(server, why, is_brief)) loop_.counters().add(Counter("ejections"));
  known_.servers[server].standing = is_brief ? Standing::kAwaited : Standing::kDown;
  connection(server).close();
  changes_.signal();
  loop_.wake();
}

std::optional<ServerId> Roster::leader(const Holders& holders,
                                       std::optional<ServerId> after) const {
  for (const ServerId id : holders) {
    if (!after && (*this)[id].standing == Standing::kUp) return id;
    if (after == id) after.reset();
  }
  return std::nullopt;
}

bool Roster::is_ready(const Holders& holders) const {
  bool has_leader = false;
  bool has_joiner = false;
  for (const ServerId id : holders) {
    const Standing standing = (*this)[id].standing;
    if ((*this)[id].is_awaited()) return false;
    has_leader |= standing == Standing::kUp;
    has_joiner |= standing == Standing::kJoining;
  }
  return !known_.is_flushing && (has_leader || !has_joiner);
}

bool Roster::is_settled() const {
  return !known_.is_flushing && std::ranges::none_of(fleet_.listed(), [this](ServerId id) {
    return (*this)[id].is_awaited();
  });
}

void Roster::catch_up() {
  const Fleet::Snapshot latest = fleet_.snapshot();
  known_ = latest;  // Copied and not moved, so that a job's reference to a View stays good.
  for (const ServerId id : fleet_.listed()) {
    if (takes_writes((*this)[id].standing) && !connection(id).is_open()) open(id);
  }
  for (const ServerId id : fleet_.listed()) {
    if (!takes_writes((*this)[id].standing) && connection(id).is_open()) connection(id).close();
    strike_if_closed(id);
  }
  fleet_.acknowledge(thread_, known_.version);
  changes_.signal();
}

void Roster::open(ServerId server) {
  const net::Address& address = (*this)[server].address;
  connection(server).open(fleet_.server(server), address);
  fleet_.note_opened(
      server, thread_,
      address.is_path() ? ServerRecord::kUnixPort : connection(server).local_address().port());
  seats_[server].is_on_record = true;
  ++seats_[server].returns;
}

void Roster::strike_if_closed(ServerId server) {
  if (!connection(server).is_closed() || !std::exchange(seats_[server].is_on_record, false)) return;
  fleet_.note_closed(server, thread_, connection(server).left_commands());
}

}  // namespace proxy
