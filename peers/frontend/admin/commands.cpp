#include "peers/frontend/admin/commands.hpp"

#include <csignal>

#include "peers/common/ring/topics.hpp"

namespace frontend::admin {
namespace {

using xseg::Status;

AdminStep ask(std::string_view topic, AdminStep::Next next) {
  return {.query = Query{.topic = std::string(topic)}, .next = std::move(next)};
}

// For `noreply`: drops the reply of this step, and of every later one.
AdminStep silenced(AdminStep step) {
  step.silenced_reply = std::exchange(step.reply, {});
  if (step.next)
    step.next = [next = step.next](const xseg::Result& answer) { return silenced(next(answer)); };
  return step;
}

AdminStep verbosity(RuntimeSettings& settings, const Arguments& arguments) {
  const auto level = number_from<uint32_t>(arguments[0]);
  if (!level) return refusal(kBadFormat);
  settings.set(RuntimeSettings::kVerbosity, std::min<uint64_t>(*level, 2));
  return done();
}

AdminStep memory_limit(const Arguments& arguments) {
  const auto mib = number_from<uint32_t>(arguments[0]);
  if (!mib) return refusal();
  if (*mib < 8) return refusal("MEMLIMIT_TOO_SMALL cannot set maxbytes to less than 8m");
  if (*mib > 1'000'000'000)
    return refusal("MEMLIMIT_ADJUST_FAILED input value is megabytes not bytes");
  return ask(items::topic_with(items::kLimitTopic, *mib), [](const xseg::Result& answer) {
    if (answer.status == Status::kOk) return done();
    if (answer.status == Status::kNoRoute || answer.status == Status::kOutcomeUnknown ||
        answer.status == Status::kTimedOut || answer.status == Status::kUnavailable) {
      return failure(answer.status);
    }
    return refusal("MEMLIMIT_ADJUST_FAILED out of bounds or unable to adjust");
  });
}

AdminStep refresh_certs(Context context) {
  try {
    if (!context.shared.settings.uses_tls) throw xseg::Error("TLS is not enabled");
    context.shared.credentials.reload_tls();
    return done();
  } catch (const xseg::Error& error) {
    xseg::log(xseg::Level::kWarning, std::string("not reloaded: ") + error.what());
    return refusal(std::string("SERVER_ERROR ") + error.what());
  }
}

AdminStep shutdown(const Settings& settings, const Arguments& arguments) {
  if (!settings.allows_shutdown) return refusal("SERVER_ERROR: shutdown not enabled");
  if (arguments.count() > 1 || (arguments.count() == 1 && arguments[0] != "graceful"))
    return refusal("CLIENT_ERROR invalid shutdown mode");
  ::kill(settings.server_pid(), SIGTERM);
  return {.closes = true};
}

// `config get cluster`, with which ElastiCache's clients find the nodes. Outside a ring the command
// is unknown, as it is in memcached.
AdminStep config(const Arguments& arguments) {
  if (arguments.count() != 2 || arguments[0] != "get" || arguments[1] != "cluster")
    return refusal();
  return ask(ring::kNodesTopic, [](const xseg::Result& answer) -> AdminStep {
    if (answer.status == Status::kNoRoute) return refusal();
    if (answer.status != Status::kOk) return failure(answer.status);
    const auto nodes = ring::NodeDirectory::from_text(answer.value);
    return {{AdminReply::Kind::kConfig, nodes.elasticache_config()}};
  });
}

// Starts one of the commands that accept `noreply`.
AdminStep change(Context context, std::string_view name, const Arguments& arguments) {
  if (name == "verbosity") return verbosity(context.shared.runtime_settings, arguments);
  if (name == "cache_memlimit") return memory_limit(arguments);
  if (name == "refresh_certs") return refresh_certs(context);
  if (name == "shutdown") return shutdown(context.shared.settings, arguments);
  if (name == "extstore") return extstore(arguments);
  if (name == "lru_crawler") return lru_crawler(context, arguments);
  return name == "slabs" ? slabs(arguments) : lru(arguments);
}

}  // namespace

AdminStep with_stats(std::function<AdminStep(const items::Stats&)> then, std::string_view topic) {
  return ask(topic, [then = std::move(then)](const xseg::Result& answer) {
    return answer.status == Status::kOk ? then(items::Stats(answer.value)) : failure(answer.status);
  });
}

AdminStep run(Context context, std::string_view command) {
  const std::string_view name = memcached::take_word(command);
  const Arguments arguments(command);
  if (name == "stats") return stats(context, arguments);
  if (name == "config") return config(arguments);
  if (name == "watch") return start_watching(context.shared.settings, command);
  const AdminStep step = change(context, name, arguments);
  return arguments.noreply() ? silenced(step) : step;
}

}  // namespace frontend::admin
