#pragma once

#include <map>
#include <mutex>

#include "peers/common/items/topics.hpp"
#include "xseg/binding.hpp"

namespace frontend::admin {

// The counts that `stats` shows and `stats reset` clears, under memcached's names. The ports'
// counters only ever rise, so a reset notes where they stood. Any thread may call.
class Tally {
 public:
  using Counts = std::map<std::string_view, uint64_t>;

  // `store` is the pipeline's answer to items::kStatsTopic.
  Counts counts(const xseg::Binding& frontend, const items::Figures& store) const;
  void reset(const xseg::Binding& frontend, const items::Figures& store);

 private:
  mutable std::mutex mutex_;
  Counts at_reset_;
};

}  // namespace frontend::admin
