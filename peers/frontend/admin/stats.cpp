// `stats` and its subcommands. reports.cpp has the contents of the reports.

#include "peers/frontend/admin/reports.hpp"

namespace frontend::admin {
namespace {

// For `stats items` and `stats slabs`, which tools read before they dump the items. So behind a
// proxy, these reports cover the proxy's backends.
AdminStep with_item_stats(const std::function<AdminStep(const items::Stats&)>& report) {
  // NOLINTNEXTLINE(clang-analyzer-cplusplus.NewDeleteLeaks): the step owns the copy of `report`.
  return with_stats([report](const items::Stats& cache) {
    return is_of_proxy(cache) ? with_stats(report, items::kBackendStatsTopic) : report(cache);
  });
}

AdminStep reset(Context context, const items::Stats& cache) {
  reset_counts(context, cache);
  context.shared.prefixes.clear();
  return done("RESET");
}

// One page of `stats detail dump`.
AdminStep prefix_dump(const PrefixStats& prefixes, std::optional<std::string> from) {
  const std::string page = prefixes.page(from);
  if (!from) return {{AdminReply::Kind::kListing, page + "END\r\n"}};
  return {.reply = {.kind = AdminReply::Kind::kListing, .text = page, .is_partial = true},
          .next = [&prefixes, from](const xseg::Result&) { return prefix_dump(prefixes, from); }};
}

AdminStep detail(SharedState& shared, std::string_view word) {
  if (!shared.settings.allows_dumps) return refusal("CLIENT_ERROR stats detail not allowed");
  if (word == "dump") return prefix_dump(shared.prefixes, std::nullopt);
  if (word != "on" && word != "off") return refusal("CLIENT_ERROR usage: stats detail on|off|dump");
  shared.runtime_settings.set(RuntimeSettings::kDetail, word == "on" ? 1 : 0);
  return done();
}

AdminStep dump(const Settings& settings, const Arguments& arguments) {
  if (!settings.allows_dumps) return refusal("CLIENT_ERROR stats cachedump not allowed");
  if (arguments.count() < 3) return refusal("CLIENT_ERROR bad command line");
  const auto id = number_from<uint32_t>(arguments[1]);
  const auto most = number_from<uint32_t>(arguments[2]);
  if (!id || !most) return refusal(kBadFormat);
  if (*id >= kClassLimit) return refusal("CLIENT_ERROR Illegal slab id");
  return *id == kOnlyClass ? cachedump(*most) : done("END");
}

// Lists a topic's Stats as they are. If no peer knows the topic, the list is empty, as memcached's
// `stats extstore` is with no flash tier.
AdminStep list_topic(std::string_view topic) {
  const auto report = [](const xseg::Result& answer) {
    const bool is_known = answer.status == xseg::Status::kOk;
    if (!is_known && answer.status != xseg::Status::kNoRoute) return failure(answer.status);
    AdminStep step{{AdminReply::Kind::kStats}};
    const items::Stats numbers(is_known ? answer.value : "");
    for (const auto& [name, number] : numbers.all())
      step.reply.stats.emplace_back(name, std::to_string(number));
    return step;
  };
  return {.query = Query{.topic = std::string(topic)}, .next = report};
}

AdminStep sizes_status(bool is_on) {
  return {{.kind = AdminReply::Kind::kStats,
           .stats = {{"sizes_status", is_on ? "enabled" : "disabled"}}}};
}

}  // namespace

AdminStep stats(Context context, const Arguments& arguments) {
  SharedState& shared = context.shared;
  const std::string_view name = arguments[0];
  if (name.empty()) return with_stats(std::bind_front(general_report, context));
  if (name == "settings") return with_stats(std::bind_front(settings_report, context));
  if (name == "items") return with_item_stats(std::bind_front(items_report, context));
  if (name == "slabs") return with_item_stats(std::bind_front(slabs_report, context));
  if (name == "reset") return with_stats(std::bind_front(reset, context));
  if (name == "extstore") return list_topic(items::kFlashRegionsTopic);
  if (name == "reserves") return list_topic(items::kReservesTopic);
  if (name == "conns") return connections_report(context, 0);
  if (name == "detail") return detail(shared, arguments[1]);
  if (name == "cachedump") return dump(shared.settings, arguments);
  if (name == "sizes") return shared.tracks_sizes ? sizes() : sizes_status(false);
  if (name != "sizes_enable" && name != "sizes_disable") return refusal();
  const bool is_on = name == "sizes_enable";
  shared.runtime_settings.set(RuntimeSettings::kSizes, is_on ? 1 : 0);
  return sizes_status(is_on);
}

}  // namespace frontend::admin
