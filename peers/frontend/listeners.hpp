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
  // Calls `visit(int fd, bool is_tls)`.
  template <typename Visit>
  void for_each(Visit visit) const {
    const std::lock_guard lock(mutex_);
    for (const auto& [fd, is_tls] : inherited_) visit(fd.get(), is_tls);
    for (const auto& [listener, is_tls] : bound_) visit(listener.fd(), is_tls);
  }
  size_t size() const;

 private:
  mutable std::mutex mutex_;
  std::vector<std::pair<xseg::Fd, bool>> inherited_;
  std::vector<net::Bound> bound_;
};

}  // namespace frontend
