#pragma once

#include <functional>

#include "peers/proxy/settings.hpp"
#include "xseg/loop.hpp"

namespace proxy {

// Follows the records of the `dns+` and `dnssrv+` entries. A name that cannot be looked up, or has
// no records, keeps the servers that it last had.
class Discovery {
 public:
  // `on_found` gets all servers, those of the other entries too, after each round of look-ups that
  // has changed them.
  Discovery(xseg::Loop& loop, const Settings& settings, std::function<void(BackendConfig)> on_found)
      : loop_(loop), settings_(settings), on_found_(std::move(on_found)) {}

  // Whether the first round of look-ups has ended.
  bool has_looked() const { return has_looked_; }

 private:
  // What one entry stands for.
  struct Found {
    std::set<std::string> locations;
    std::string error;
  };

  xtypes::Xjob<> run();
  xtypes::Xjob<Found> look_up(const BackendEntry& entry);
  void report();

  xseg::Loop& loop_;
  const Settings& settings_;
  std::function<void(BackendConfig)> on_found_;
  std::vector<Found> found_{settings_.discovered.size()};
  bool has_looked_ = false;
  xtypes::Xjob<> job_ = run();
};

}  // namespace proxy
