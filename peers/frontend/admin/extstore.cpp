// `extstore` and `stats extstore`.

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

// With no flash tier the list is empty, as in memcached.
AdminStep extstore_stats() {
  const auto report = [](const xseg::Result& answer) {
    const bool has_tier = answer.status == xseg::Status::kOk;
    if (!has_tier && answer.status != xseg::Status::kNoRoute) return failure(answer.status);
    AdminStep step{{AdminReply::Kind::kStats}};
    const items::Stats regions(has_tier ? answer.value : "");
    for (const auto& [name, number] : regions.all())
      step.reply.stats.emplace_back(name, std::to_string(number));
    return step;
  };
  return {.query = Query{.topic = std::string(items::kFlashRegionsTopic)}, .next = report};
}

}  // namespace frontend::admin
