#pragma once

#include <mutex>

#include "peers/frontend/settings.hpp"

namespace frontend {

// The frontend's server sockets. The first three calls are for its start, and throw xseg::Error.
// Any thread may make the rest.
class Listeners {
 public:
  // Those of --listen-fd. Whoever passed them opens them.
  void inherit(const Settings& settings);
  // Those of --listen. It binds only the addresses that none of `lent` has.
  void bind(const Settings& settings, std::span<xseg::Fd> lent = {});
  void open() const;

  void close();
  // Calls `visit(int fd, ListenerRules rules)`.
  template <typename Visit>
  void for_each(Visit visit) const {
    const std::lock_guard lock(mutex_);
    for (const auto& [fd, rules] : inherited_) visit(fd.get(), rules);
    for (const auto& [listener, rules] : bound_) visit(listener.fd(), rules);
  }
  size_t size() const;

 private:
  mutable std::mutex mutex_;
  std::vector<std::pair<xseg::Fd, ListenerRules>> inherited_;
  std::vector<std::pair<net::Listener, ListenerRules>> bound_;
};

}  // namespace frontend
