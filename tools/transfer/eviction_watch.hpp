#pragma once

#include <fmt/format.h>

#include "peers/common/memcached/blocking/client.hpp"

namespace skerry::transfer {

// Tells whether a target has evicted items since this was made. Both calls ask the target.
class EvictionWatch {
 public:
  explicit EvictionWatch(memcached::blocking::Client& target) : target_(target), before_(count()) {}

  // A line for the summary, or nothing.
  std::string warning() const {
    const uint64_t now = count();
    if (now <= before_) return {};
    return fmt::format("the target evicted {} items meanwhile, so it may lack some\n",
                       now - before_);
  }

 private:
  uint64_t count() const {
    return target_.statistic("evictions") + target_.statistic("backend_evictions");
  }

  memcached::blocking::Client& target_;
  uint64_t before_;
};

}  // namespace skerry::transfer
