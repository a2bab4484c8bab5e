// The `extstore` command.

#include "peers/frontend/admin/commands.hpp"
#include "xseg/log.hpp"

namespace frontend::admin {

AdminStep extstore(const Arguments& arguments) {
  constexpr auto kWholeNumbers = std::to_array<std::string_view>(
      {"free_memchunks", "item_size", "item_age", "low_ttl", "recache_rate", "compact_under",
       "drop_under", "max_sleep", "drop_unread"});
  const bool is_valid = arguments[0] == "max_frag"
                            ? number_from<double>(arguments[1]).has_value()
                            : std::ranges::count(kWholeNumbers, arguments[0]) != 0 &&
                                  number_from<uint32_t>(arguments[1]);
  if (!is_valid) return refusal();
  xseg::log(xseg::Level::kInfo, fmt::format("`extstore {}` has no effect", arguments[0]));
  return done();
}

}  // namespace frontend::admin
