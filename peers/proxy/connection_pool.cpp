#include "peers/proxy/connection_pool.hpp"

#include "peers/proxy/counters.hpp"

namespace proxy {

ConnectionPool::ConnectionPool(BackendSet& backends, xseg::Loop& loop, unsigned thread,
                               Connection::GetHandler& handler)
    : backends_(backends), loop_(loop), thread_(thread), changes_(loop.scheduler()) {
  snapshot_.backends.resize(std::ranges::max(backends.listed()) + 1U);
  for (const BackendId id : backends.listed()) {
    entries_[id].connection = std::make_unique<Connection>(loop, backends.settings(), id, &handler);
  }
}

ConnectionPool::~ConnectionPool() {
  for (const BackendId id : backends_.listed()) {
    if (entries_[id].is_registered)
      backends_.deregister_connection(id, thread_, !connection(id).is_idle());
  }
}

void ConnectionPool::receive() {
  for (const BackendId id : backends_.listed()) {
    if (const std::string fault = connection(id).receive(); !fault.empty()) eject(id, fault);
    deregister_if_closed(id);
  }
}

void ConnectionPool::send() {
  for (const BackendId id : backends_.listed()) {
    if (const std::string fault = connection(id).send(); !fault.empty()) eject(id, fault);
  }
}

void ConnectionPool::trim_buffers() {
  for (const BackendId id : backends_.listed()) connection(id).trim_buffers();
}

void ConnectionPool::eject(BackendId backend, std::string_view why) {
  const bool will_retry = connection(backend).should_retry();
  if (backends_.eject(backend, why, will_retry)) loop_.counters().add(Counter("ejections"));
  snapshot_.backends[backend].health = will_retry ? Health::kConnecting : Health::kDown;
  connection(backend).close();
  changes_.signal();
  loop_.wake();
}

std::deque<BackendCall> ConnectionPool::broadcast(std::string_view line) const {
  std::deque<BackendCall> calls;
  for (const BackendId id : backends_.listed())
    calls.emplace_back(connection(id), xseg::Command{xseg::Op::kControl, line});
  return calls;
}

std::optional<BackendId> ConnectionPool::leader(const Holders& holders,
                                                std::optional<BackendId> after) const {
  for (const BackendId id : holders) {
    if (!after && (*this)[id].health == Health::kUp) return id;
    if (after == id) after.reset();
  }
  return std::nullopt;
}

bool ConnectionPool::is_ready(const Holders& holders) const {
  bool has_leader = false;
  bool has_joiner = false;
  for (const BackendId id : holders) {
    const Health health = (*this)[id].health;
    if ((*this)[id].is_connecting()) return false;
    has_leader |= health == Health::kUp;
    has_joiner |= health == Health::kJoining;
  }
  return !snapshot_.is_flushing && (has_leader || !has_joiner);
}

bool ConnectionPool::is_stable() const {
  return !snapshot_.is_flushing && std::ranges::none_of(backends_.listed(), [this](BackendId id) {
    return (*this)[id].is_connecting();
  });
}

void ConnectionPool::apply_changes() {
  const BackendSet::Snapshot latest = backends_.snapshot();
  snapshot_ = latest;  // Copied and not moved, so that a job's reference to an Info stays valid.
  for (const BackendId id : backends_.listed()) {
    if (takes_writes((*this)[id].health) && !connection(id).is_open()) open(id);
  }
  for (const BackendId id : backends_.listed()) {
    if (!takes_writes((*this)[id].health) && connection(id).is_open()) connection(id).close();
    deregister_if_closed(id);
  }
  backends_.acknowledge(thread_, snapshot_.version);
  changes_.signal();
}

void ConnectionPool::open(BackendId backend) {
  const net::Address& address = (*this)[backend].address;
  connection(backend).open(backends_.backend(backend), address);
  backends_.register_connection(
      backend, thread_,
      address.is_path() ? BackendRecord::kUnixPort : connection(backend).local_address().port());
  entries_[backend].is_registered = true;
  ++entries_[backend].generation;
}

void ConnectionPool::deregister_if_closed(BackendId backend) {
  if (!connection(backend).is_closed() || !std::exchange(entries_[backend].is_registered, false))
    return;
  backends_.deregister_connection(backend, thread_, connection(backend).may_run_commands());
}

}  // namespace proxy
