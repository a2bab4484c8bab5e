#include "peers/frontend/admin/commands.hpp"

#include <csignal>

#include "xseg/log.hpp"

namespace frontend::admin {
namespace {

bool is_lost(xseg::Status status) {
  return status == xseg::Status::kNoRoute || status == xseg::Status::kOutcomeUnknown ||
         status == xseg::Status::kTimedOut || status == xseg::Status::kUnavailable;
}

Errand without_replies(Errand errand) {
  return [errand = std::move(errand)](const xseg::Result* answer) {
    ErrandStep step = errand(answer);
    step.reply = {};
    return step;
  };
}

AdminReply verbosity(Adjustments& adjustments, const Arguments& arguments) {
  const auto level = number_from<uint32_t>(arguments[0]);
  if (!level) return refusal(kBadFormat);
  adjustments.set(Adjustments::kVerbosity, std::min<uint64_t>(*level, 2));
  return done();
}

Errand memory_limit(const Arguments& arguments) {
  const auto mib = number_from<uint32_t>(arguments[0]);
  if (!mib) return just(refusal());
  if (*mib < 8) return just(refusal("MEMLIMIT_TOO_SMALL cannot set maxbytes to less than 8m"));
  if (*mib > 1'000'000'000)
    return just(refusal("MEMLIMIT_ADJUST_FAILED input value is megabytes not bytes"));
  return [mib = *mib](const xseg::Result* answer) -> ErrandStep {
    if (answer == nullptr) return ErrandStep::ask(items::topic_with(items::kLimitTopic, mib));
    if (answer->status == xseg::Status::kOk) return {done()};
    if (is_lost(answer->status)) return {failure(answer->status)};
    return {refusal("MEMLIMIT_ADJUST_FAILED out of bounds or unable to adjust")};
  };
}

AdminReply refresh_certs(Context context) {
  try {
    if (!context.shared.settings.uses_tls) throw xseg::Error("TLS is not enabled");
    context.shared.credentials.reload_tls();
    return done();
  } catch (const xseg::Error& error) {
    xseg::log(xseg::Level::kWarning, std::string("not reloaded: ") + error.what());
    return refusal(std::string("SERVER_ERROR ") + error.what());
  }
}

Errand shutdown(const Settings& settings, const Arguments& arguments) {
  if (!settings.allows_shutdown) return just(refusal("SERVER_ERROR: shutdown not enabled"));
  if (arguments.count() > 1 || (arguments.count() == 1 && arguments[0] != "graceful")) {
    return just(refusal("CLIENT_ERROR invalid shutdown mode"));
  }
  ::kill(settings.supervisor_pid != 0 ? settings.supervisor_pid : ::getpid(), SIGTERM);
  return [](const xseg::Result*) { return ErrandStep{.closes = true}; };
}

// The commands that take `noreply`.
Errand change(Context context, std::string_view name, const Arguments& arguments) {
  if (name == "verbosity") return just(verbosity(context.shared.adjustments, arguments));
  if (name == "cache_memlimit") return memory_limit(arguments);
  if (name == "refresh_certs") return just(refresh_certs(context));
  if (name == "shutdown") return shutdown(context.shared.settings, arguments);
  if (name == "lru_crawler") return lru_crawler(context, arguments);
  return just(name == "slabs" ? slabs(arguments) : lru(arguments));
}

}  // namespace

Errand just(AdminReply reply) {
  return [reply = std::move(reply)](const xseg::Result*) { return ErrandStep{reply}; };
}

Errand errand_for(Context context, std::string_view command) {
  const std::string_view name = memcached::take_word(command);
  const Arguments arguments(command);
  if (name == "stats") return stats(context, arguments);
  if (name == "config") return config(arguments);
  if (name == "watch") {
    return just(refusal(context.shared.settings.allows_watch
                            ? "SERVER_ERROR watch is not supported"
                            : "CLIENT_ERROR watch commands not allowed"));
  }
  Errand errand = change(context, name, arguments);
  if (arguments.noreply()) return without_replies(std::move(errand));
  return errand;
}

}  // namespace frontend::admin
