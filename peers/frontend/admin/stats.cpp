// `stats` and its subcommands.

#include "peers/frontend/admin/reports.hpp"
#include "peers/frontend/admin/tally.hpp"

namespace frontend::admin {
namespace {

using Reporter = AdminReply (*)(Context, const items::Stats&);

Errand with_figures(Context context, Reporter report) {
  return [context, report](const xseg::Result* answer) -> ErrandStep {
    if (answer == nullptr) return ErrandStep::ask(items::kStatsTopic);
    if (answer->status != xseg::Status::kOk) return {failure(answer->status)};
    return {report(context, items::Stats(answer->value))};
  };
}

// For the reports on size classes, which lead tools to the dumps. A proxy's cover its servers.
Errand with_item_figures(Context context, Reporter report) {
  return [context, report](const xseg::Result* answer) -> ErrandStep {
    if (answer == nullptr) return ErrandStep::ask(items::kStatsTopic);
    if (answer->status != xseg::Status::kOk) return {failure(answer->status)};
    const items::Stats store(answer->value);
    if (is_of_proxy(store)) return ErrandStep::ask(items::kBackendStatsTopic);
    return {report(context, store)};
  };
}

AdminReply reset(Context context, const items::Stats& store) {
  reset_counts(context, store);
  context.shared.prefixes.clear();
  return done("RESET");
}

Errand prefix_dump(const PrefixStats& prefixes) {
  return [&prefixes, from = std::optional<std::string>()](const xseg::Result*) mutable {
    AdminReply reply{AdminReply::Kind::kListing, prefixes.page(from)};
    reply.is_partial = from.has_value();
    if (!reply.is_partial) reply.text += "END\r\n";
    return ErrandStep{std::move(reply)};
  };
}

AdminReply detail(Shared& shared, std::string_view word) {
  if (word != "on" && word != "off") return refusal("CLIENT_ERROR usage: stats detail on|off|dump");
  shared.adjustments.set(Adjustments::kDetail, word == "on" ? 1 : 0);
  return done();
}

Errand dump(const Settings& settings, const Arguments& arguments) {
  if (!settings.allows_dumps) return just(refusal("CLIENT_ERROR stats cachedump not allowed"));
  if (arguments.count() < 3) return just(refusal("CLIENT_ERROR bad command line"));
  const auto id = number_from<uint32_t>(arguments[1]);
  const auto most = number_from<uint32_t>(arguments[2]);
  if (!id || !most) return just(refusal(kBadFormat));
  if (*id >= kClassLimit) return just(refusal("CLIENT_ERROR Illegal slab id"));
  return *id == kOnlyClass ? cachedump(*most) : just(done("END"));
}

AdminReply sizes_status(bool is_on) {
  return {.kind = AdminReply::Kind::kStats,
          .stats = {{"sizes_status", is_on ? "enabled" : "disabled"}}};
}

}  // namespace

Errand stats(Context context, const Arguments& arguments) {
  Shared& shared = context.shared;
  const std::string_view name = arguments[0];
  if (name.empty()) return with_figures(context, general_report);
  if (name == "settings") return with_figures(context, settings_report);
  if (name == "items") return with_item_figures(context, items_report);
  if (name == "slabs") return with_item_figures(context, slabs_report);
  if (name == "reset") return with_figures(context, reset);
  if (name == "conns") return connections_report(context);
  if (name == "detail" && !shared.settings.allows_dumps)
    return just(refusal("CLIENT_ERROR stats detail not allowed"));
  if (name == "detail" && arguments[1] == "dump") return prefix_dump(shared.prefixes);
  if (name == "detail") return just(detail(shared, arguments[1]));
  if (name == "cachedump") return dump(shared.settings, arguments);
  if (name == "sizes" && shared.tracks_sizes) return sizes();
  if (name == "sizes") return just(sizes_status(false));
  if (name != "sizes_enable" && name != "sizes_disable") return just(refusal());
  const bool is_on = name == "sizes_enable";
  shared.adjustments.set(Adjustments::kSizes, is_on ? 1 : 0);
  return just(sizes_status(is_on));
}

}  // namespace frontend::admin
