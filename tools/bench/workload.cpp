#include "tools/bench/workload.hpp"

#include <numeric>

#include "xseg/command_line.hpp"
#include "xseg/os/text_file.hpp"

namespace bench {

Mix Mix::parse(std::string_view text) {
  const std::vector<std::string> names{"get", "set", "delete", "ping", "read", "write", "flush"};
  Mix mix;
  for (const std::string_view part : xseg::split_at_commas(text)) {
    const size_t colon = part.find(':');
    const size_t place = xseg::read_choice("--op", part.substr(0, colon), names);
    if (mix.ends_[place] != 0) throw xseg::UsageError("--op names " + names[place] + " twice");
    const std::string_view weight = colon == std::string_view::npos ? "1" : part.substr(colon + 1);
    mix.ends_[place] =
        static_cast<uint32_t>(xseg::read_number("a weight in --op", weight, 0, 1'000'000, false));
    if (mix.ends_[place] != 0) mix.used_.push_back(kOps[place]);
  }
  std::partial_sum(mix.ends_.begin(), mix.ends_.end(), mix.ends_.begin());
  if (mix.used_.empty()) throw xseg::UsageError("--op needs a weight above zero");
  if (mix.has_any(xseg::is_on_item) && mix.has_any(xseg::is_on_objects)) {
    throw xseg::UsageError(
        "--op takes get, set and delete for items, or read, write and flush for objects, but not "
        "both");
  }
  return mix;
}

Workload::Workload(Mix mix, Pattern pattern, uint32_t keys, uint64_t seed)
    : mix_(std::move(mix)),
      pattern_(pattern),
      keys_(keys),
      op_seed_(random_at(seed, 0)),
      key_seed_(random_at(seed, 1)),
      zipf_(keys) {}

Workload::Workload(const Mix& mix, Trace trace, uint64_t seed)
    : Workload(mix, Pattern::kTrace, static_cast<uint32_t>(trace.keys.size()), seed) {
  trace_ = std::move(trace);
}

Workload Workload::sweep(std::string_view op) const {
  Workload each(Mix::parse(op), Pattern::kSequential, keys_, 0);
  each.trace_.keys = trace_.keys;
  return each;
}

}  // namespace bench
