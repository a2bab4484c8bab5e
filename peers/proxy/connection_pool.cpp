#include "peers/proxy/connection_pool.hpp"

#include "peers/proxy/counters.hpp"

namespace proxy {

ConnectionPool::ConnectionPool(BackendSet& backends, xseg::Loop& loop, unsigned thread,
                               Connection::GetHandler& handler)
    : backends_(backends),
      loop_(loop),
      thread_(thread),
      handler_(handler),
      changes_(loop.scheduler()) {}

ConnectionPool::~ConnectionPool() {
  for (const BackendId id : active_) {
    if (entries_[id].is_registered)
      backends_.deregister_connection(id, thread_, !connection(id).is_idle());
  }
}

bool ConnectionPool::has_lease() const {
  if (loop_.binding().segment().now_ns() < lease_end_ns_) return true;
  if (backends_.lease_end_ns() != lease_end_ns_) loop_.wake();  // For `refresh`.
  return false;
}

void ConnectionPool::receive() {
  for (const BackendId id : active_) {
    if (const std::string fault = connection(id).receive(); !fault.empty()) on_fault(id, fault);
    deregister_if_closed(id);
  }
}

void ConnectionPool::send() {
  for (const BackendId id : active_) {
    if (const std::string fault = connection(id).send(); !fault.empty()) on_fault(id, fault);
  }
}

void ConnectionPool::maintain() {
  for (const BackendId id : active_) {
    connection(id).trim_buffers();
    connection(id).keep_alive();
  }
  loop_.wake();
}

// A backend, or something on the way to it, may close a connection that has nothing to do.
void ConnectionPool::on_fault(BackendId backend, std::string_view why) {
  if (!connection(backend).is_idle() || !connection(backend).should_retry())
    return eject(backend, why);
  connection(backend).close();
  deregister_if_closed(backend);
  open(backend);
}

void ConnectionPool::eject(BackendId backend, std::string_view why) {
  const bool will_retry = connection(backend).should_retry();
  if (backends_.eject(backend, why, will_retry))
    loop_.counters().add(will_retry ? Counter("reconnections") : Counter("ejections"));
  snapshot_.backends[backend].health = will_retry ? Health::kConnecting : Health::kDown;
  snapshot_.steady_from = UINT32_MAX;
  connection(backend).close();
  changes_.signal();
  loop_.wake();
}

std::deque<BackendCall> ConnectionPool::broadcast(std::string_view line) const {
  std::deque<BackendCall> calls;
  for (const BackendId id : snapshot_.listed)
    calls.emplace_back(connection(id), xseg::Command{xseg::Op::kControl, line});
  return calls;
}

bool ConnectionPool::is_stable() const {
  if (snapshot_.is_flushing) return false;
  return snapshot_.is_stuck || (snapshot_.pause != Pause::kAll &&
                                std::ranges::none_of(snapshot_.listed, [this](BackendId id) {
                                  return snapshot_[id].is_expected();
                                }));
}

void ConnectionPool::apply_changes() {
  snapshot_ = backends_.snapshot();
  old_writes_ += std::exchange(new_writes_, 0);
  while (entries_.size() < snapshot_.backends.size()) {
    const auto id = static_cast<BackendId>(entries_.size());
    entries_.push_back({std::make_unique<Connection>(loop_, backends_.settings(), id, &handler_)});
  }
  active_.clear();
  for (size_t index = 0; index < entries_.size(); ++index) {
    const auto id = static_cast<BackendId>(index);
    if (takes_writes(snapshot_[id].health) && !connection(id).is_open()) open(id);
    if (entries_[id].is_registered) active_.push_back(id);
  }
  for (const BackendId id : active_) {
    if (!takes_writes(snapshot_[id].health) && connection(id).is_open()) connection(id).close();
    deregister_if_closed(id);
  }
  backends_.note_seen(thread_, snapshot_.version);
  if (old_writes_ == 0) backends_.note_drained(thread_, snapshot_.version);
  changes_.signal();
}

void ConnectionPool::end_write(uint64_t version) {
  if (version == snapshot_.version) {
    --new_writes_;
  } else if (--old_writes_ == 0) {
    backends_.note_drained(thread_, snapshot_.version);
  }
}

void ConnectionPool::open(BackendId backend) {
  const net::Address& address = snapshot_[backend].address;
  connection(backend).open(*snapshot_[backend].backend, address);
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
