#pragma once

#include <future>
#include <optional>
#include <random>

#include "peers/synapsed/settings.hpp"
#include "xtypes/backoff.hpp"

namespace synapsed {

// Decides when and where a link connects next. It tries a place's addresses in turn, and then looks
// the name up again, on another thread, so that no call blocks. Times are in nanoseconds.
class Dialer {
 public:
  // Throws xseg::Error if the place is malformed, or is an IP address that the settings forbid.
  Dialer(std::string place, const Settings& settings);

  const std::string& place() const { return place_; }
  const std::string& host() const { return host_; }

  int64_t due_ns() const { return due_ns_; }
  // The address to connect to, if it is time. Throws xseg::Error if none that is allowed is found.
  std::optional<net::Address> next(int64_t now_ns);
  // After each attempt or connection, and each throw. `lasted_ns` is how long the link was up.
  void back_off(int64_t now_ns, int64_t lasted_ns);

 private:
  bool has_looked_up();

  const Settings& settings_;
  std::string place_;
  std::string host_;
  bool is_numeric_;
  std::future<std::vector<net::Address>> lookup_;
  std::vector<net::Address> untried_;
  int64_t due_ns_ = 0;
  xtypes::Backoff backoff_;
  std::minstd_rand jitter_{std::random_device()()};
};

}  // namespace synapsed
