#include "tools/skerry/config/unsupported.hpp"

#include <fmt/format.h>

namespace skerry {

void drop_or_refuse_unsupported(Settings& settings) {
  const auto refuse = [&](std::string_view name, std::string_view feature, std::string_view cure) {
    if (!settings.has(name)) return;
    throw xseg::UsageError(
        fmt::format("-o {} asks for {}, which Skerry does not have. {}", name, feature, cure));
  };
  refuse("proxy_config", "memcached's Lua proxy", "Leave it out, and see --backends.");
  if (settings.text("sock_cookie_id") != "0")
    refuse("sock_cookie_id", "marks on sockets", "Leave it out.");
  // With a Unix socket, memcached opens no UDP port either.
  if (settings.number("udp-port") != 0 && !settings.has("unix-socket")) {
    throw xseg::UsageError(
        fmt::format("-U {} asks for UDP, which Skerry does not speak. Use -U 0, or leave it out.",
                    settings.text("udp-port")));
  }

  const auto drop = [&](bool applies, std::string_view name, const char* warning) {
    if (!applies || !settings.has(name)) return;
    settings.erase(name);
    settings.warn(warning);
  };
  drop(true, "drop_privileges",
       "ignoring -o drop_privileges: Skerry installs no seccomp filter. Its systemd unit has one.");
  drop(!settings.has("ext_path"), "ext_item_size",
       "ignoring -o ext_item_size: there is no ext_path");
  drop(settings.has("auth-file"), "enable-sasl",
       "ignoring -S, as memcached does when there is -Y: clients log in by the text protocol");
  if (settings.has("unix-socket") && settings.has("enable-ssl"))
    settings.warn("-Z is only for TCP, so the Unix socket has no TLS. -a says who may connect.");
  if (const auto names = settings.ignored(); !names.empty()) {
    settings.warn(fmt::format("these only tune memcached's internals, and have no effect: {}",
                              fmt::join(names, ", ")));
  }
}

}  // namespace skerry
