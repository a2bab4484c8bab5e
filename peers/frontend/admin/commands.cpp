#include "peers/frontend/admin/commands.hpp"

#include <csignal>

#include "peers/common/bytes/decimal.hpp"
#include "xseg/log.hpp"

namespace frontend::admin {
namespace {

bool is_lost(xseg::Status status) {
  return status == xseg::Status::kNoRoute || status == xseg::Status::kOutcomeUnknown ||
         status == xseg::Status::kTimedOut;
}

AdminReply unless_noreply(const Arguments& arguments, const AdminReply& reply) {
  return arguments.noreply() ? AdminReply{} : reply;
}

AdminReply verbosity(Adjustments& adjustments, const Arguments& arguments) {
  if (!arguments.count_is(1, 2)) return refusal();
  const auto level = bytes::parse_unsigned(arguments[0]);
  if (level) adjustments.set(Adjustments::kVerbosity, std::min<uint64_t>(*level, 2));
  return unless_noreply(arguments, level ? done() : refusal(kBadFormat));
}

Errand memory_limit(const Arguments& arguments) {
  if (!arguments.count_is(1, 2)) return just(refusal());
  const auto refuse = [&](std::string_view line) {
    return just(unless_noreply(arguments, refusal(line)));
  };
  const auto mib = bytes::parse_unsigned(arguments[0]);
  if (!mib) return refuse("ERROR");
  if (*mib < 8) return refuse("MEMLIMIT_TOO_SMALL cannot set maxbytes to less than 8m");
  if (*mib > 1'000'000'000)
    return refuse("MEMLIMIT_ADJUST_FAILED input value is megabytes not bytes");
  return [mib = *mib, is_silent = arguments.noreply()](const xseg::Result* answer) -> ErrandStep {
    if (answer == nullptr) return {.topic = items::topic_with(items::kLimitTopic, mib)};
    if (is_silent) return {};
    if (answer->status == xseg::Status::kOk) return {done()};
    if (is_lost(answer->status)) return {failure(answer->status)};
    return {refusal("MEMLIMIT_ADJUST_FAILED out of bounds or unable to adjust")};
  };
}

AdminReply refresh_certs(Context context, const Arguments& arguments) {
  try {
    if (!context.shared.settings.uses_tls) throw xseg::Error("TLS is not enabled");
    context.shared.credentials.reload_tls();
    return unless_noreply(arguments, done());
  } catch (const xseg::Error& error) {
    xseg::log(xseg::Level::kWarning, std::string("not reloaded: ") + error.what());
    return refusal(std::string("SERVER_ERROR ") + error.what());
  }
}

Errand shutdown(const Settings& settings, const Arguments& arguments) {
  if (!settings.allows_shutdown) return just(refusal("ERROR: shutdown not enabled"));
  if (arguments.count() > 1 || (arguments.count() == 1 && arguments[0] != "graceful")) {
    return just(refusal("CLIENT_ERROR invalid shutdown mode"));
  }
  ::kill(settings.supervisor_pid != 0 ? settings.supervisor_pid : ::getpid(), SIGTERM);
  return [](const xseg::Result*) { return ErrandStep{.closes = true}; };
}

}  // namespace

Errand just(AdminReply reply) {
  return [reply = std::move(reply)](const xseg::Result*) { return ErrandStep{reply}; };
}

Errand errand_for(Context context, std::string_view command) {
  const Settings& settings = context.shared.settings;
  const std::string_view name = memcached::take_word(command);
  const Arguments arguments(command);
  if (name == "stats") return stats(context, arguments);
  if (name == "verbosity") return just(verbosity(context.shared.adjustments, arguments));
  if (name == "cache_memlimit") return memory_limit(arguments);
  if (name == "refresh_certs") return just(refresh_certs(context, arguments));
  if (name == "shutdown") return shutdown(settings, arguments);
  if (name == "lru_crawler") return lru_crawler(context, arguments);
  if (name == "config") return config(arguments);
  if (name == "slabs") return just(slabs(arguments));
  if (name == "lru")
    return just(arguments.count() == 0 ? refusal() : unless_noreply(arguments, lru(arguments)));
  return just(refusal(settings.allows_watch ? "SERVER_ERROR watch is not supported"
                                            : "CLIENT_ERROR watch commands not allowed"));
}

}  // namespace frontend::admin
