#include "peers/frontend/listeners.hpp"

namespace frontend {

void Listeners::inherit(const Settings& settings) {
  for (const int fd : settings.listeners) inherited_.emplace_back(fd, false);
  for (const int fd : settings.tls_listeners) inherited_.emplace_back(fd, true);
}

void Listeners::bind(const Settings& settings, std::span<xseg::Fd> lent) {
  bound_ = net::bind_places(settings.places, lent);
}

void Listeners::open() const {
  for (const net::Bound& socket : bound_) socket.listener.open(net::kDefaultBacklog);
}

void Listeners::close() {
  const std::lock_guard lock(mutex_);
  inherited_.clear();
  bound_.clear();
}

size_t Listeners::size() const {
  const std::lock_guard lock(mutex_);
  return inherited_.size() + bound_.size();
}

}  // namespace frontend
