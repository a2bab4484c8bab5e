#include "peers/frontend/listeners.hpp"

namespace frontend {

void Listeners::inherit(const Settings& settings) {
  for (const auto& [fd, options] : settings.inherited)
    inherited_.emplace_back(fd, settings.rules_for(options));
}

void Listeners::bind(const Settings& settings, std::span<xseg::Fd> lent) {
  for (auto& [listener, options] : net::bind_places(settings.places, lent))
    bound_.emplace_back(std::move(listener), settings.rules_for(options));
}

void Listeners::open() const {
  for (const auto& [listener, rules] : bound_) listener.open(net::kDefaultBacklog);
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
