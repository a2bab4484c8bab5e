#pragma once

#include <map>
#include <mutex>

#include "peers/common/memcached/text_encoder.hpp"
#include "peers/frontend/lobby.hpp"

namespace frontend {

// What `stats` shows, under memcached's names. Any thread of the frontend may call.
//
// The ports' counters only ever rise. `stats reset` notes where they stood.
class Statistics {
 public:
  Statistics(const Lobby& lobby, xseg::Seconds started) : lobby_(lobby), started_(started) {}

  // `downstream` is the pipeline's answer to items::kStatsTopic.
  std::vector<memcached::Stat> report(const xseg::Loop& loop, std::string_view downstream) const;
  void reset(const xseg::Loop& loop, std::string_view downstream);

 private:
  const Lobby& lobby_;
  xseg::Seconds started_;
  mutable std::mutex mutex_;
  std::map<std::string_view, uint64_t> at_reset_;
};

}  // namespace frontend
