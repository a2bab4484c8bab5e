#include "tools/skerry/config/modes.hpp"

#include <fmt/format.h>

#include "xseg/command_line.hpp"

namespace skerry {
namespace {

constexpr std::string_view kServersDecide = "the servers keep the items, by their own settings";
constexpr std::string_view kCallsNeedCas = "a call needs CAS to be atomic";

struct Clash {
  std::string_view name;
  std::string_view other;
  std::string_view why;
};

// The settings that do not go together, with the modes of docs/modes.md at the top. The first that
// applies is told, so --nbd comes before the --backing that it brings along.
constexpr auto kClashes = std::to_array<Clash>({
    {"nbd", "ring", "a volume needs --backing, which a ring cannot have"},
    {"nbd", "backends", "a volume needs --backing, which a proxy cannot have"},
    {"warm", "nbd", "a volume needs --backing, whose store may change while its cache is down"},
    {"backends", "ring", "its nodes keep the items themselves"},
    {"backing", "ring", "its nodes keep the items themselves"},
    {"warm", "ring", "a node that comes back is refilled, since its items have changed meanwhile"},
    {"disable-evictions", "ring",
     "a full node drops the copies that it is sent, so a failover or a leave would lose items"},
    {"backing", "backends", kServersDecide},
    {"warm", "backends", kServersDecide},
    {"disable-evictions", "backends", kServersDecide},
    {"warm", "backing", "the store keeps the items, and may change while its cache is down"},
    {"disable-cas", "backends", kServersDecide},
    {"lua", "disable-cas", kCallsNeedCas},
    {"lua-dir", "disable-cas", kCallsNeedCas},
    {"secret-file", "ring-cert", "links are secured in one way"},
    {"unix-socket", "ring", "a node has to have an address for its clients"},
});

// As in "--disable-evictions (-M)".
std::string spellings_of(std::string_view name) {
  const char letter = find_setting(name).letter;
  return letter == 0 ? fmt::format("--{}", name) : fmt::format("--{} (-{})", name, letter);
}

void refuse_missing_features(const Settings& settings) {
  const auto refuse = [&](std::string_view name, std::string_view feature, std::string_view cure) {
    if (!settings.is_in_effect(find_setting(name))) return;
    throw xseg::UsageError(
        fmt::format("-o {} asks for {}, which Skerry does not have. {}", name, feature, cure));
  };
  refuse("ext_path", "extstore", "Leave it out.");
  refuse("proxy_config", "memcached's Lua proxy", "Leave it out, and see --backends.");
  if (settings.text("sock_cookie_id") != "0")
    refuse("sock_cookie_id", "marks on sockets", "Leave it out.");
  // With a Unix socket, memcached opens no UDP port either.
  if (settings.number("udp-port", 0) != 0 && !settings.has("unix-socket")) {
    throw xseg::UsageError(
        fmt::format("-U {} asks for UDP, which Skerry does not speak. Use -U 0, or leave it out.",
                    settings.text("udp-port")));
  }
}

}  // namespace

void drop_unused(Settings& settings) {
  const auto drop = [&](bool applies, std::string_view name, const char* warning) {
    if (!applies || !settings.is_in_effect(find_setting(name))) return;
    settings.erase(name);
    settings.warn(warning);
  };
  drop(true, "drop_privileges",
       "ignoring -o drop_privileges: Skerry installs no seccomp filter. Its systemd unit has one.");
  drop(settings.has("auth-file"), "enable-sasl",
       "ignoring -S, as memcached does when there is -Y: clients log in by the text protocol");
  if (settings.has("unix-socket") && settings.is_on("enable-ssl"))
    settings.warn("-Z is only for TCP, so the Unix socket has no TLS. -a says who may connect.");
  if (const auto names = settings.ignored(); !names.empty()) {
    settings.warn(fmt::format("these only tune memcached's internals, and have no effect: {}",
                              fmt::join(names, ", ")));
  }
}

void check_modes(const Settings& settings) {
  refuse_missing_features(settings);
  const auto is_given = [&](std::string_view name) {
    return settings.is_in_effect(find_setting(name));
  };
  const auto needs = [&](std::string_view name, std::string_view other, std::string_view example) {
    if (!is_given(name) || is_given(other)) return;
    throw xseg::UsageError(fmt::format("--{0} needs --{1}. Add --{1}{2}{3}, or leave out --{0}.",
                                       name, other, example.empty() ? "" : " ", example));
  };
  const auto excludes = [&](std::string_view name, std::string_view other, std::string_view why) {
    if (!is_given(name) || !is_given(other)) return;
    throw xseg::UsageError(fmt::format("{} does not go with {}: {}. Leave out one of them.",
                                       spellings_of(name), spellings_of(other), why));
  };

  // These come first, so that nobody is told to add a flag that would then be refused.
  for (const auto& [name, other, why] : kClashes) {
    excludes(name, other, why);
    if (name == "warm") excludes("memory-file", other, why);
  }

  using Use = Setting::Use;
  for (const Setting& setting : catalog()) {
    if (setting.use == Use::kFiled || setting.is_for(Use::kTier)) {
      needs(setting.name, "backing", "FOLDER");
    }
    if (setting.use == Use::kProxy) needs(setting.name, "backends", "HOST:PORT");
    if (setting.use == Use::kReplicator) needs(setting.name, "ring", "file:ring.json");
    if (setting.use == Use::kDns) needs(setting.name, "dns", "127.0.0.1:53");
    if (setting.use == Use::kTier) excludes(setting.name, "no-cache", "it sets up the cache");
  }
  for (const std::string_view name : {"lua-instructions", "lua-memory"}) {
    if (!is_given("lua-dir")) needs(name, "lua", "");
  }
  needs("near-cache", "backends", "HOST:PORT");
  needs("http-keys", "http", "HOST:PORT");
  needs("no-cache", "backing", "FOLDER");
  needs("nbd", "backing", "FOLDER");
  needs("nbd", "volume", "disk0:1G");
  needs("volume", "nbd", "127.0.0.1:10809");
  if (!is_given("ring")) needs("insecure", "nbd", "HOST:PORT");
  for (const std::string_view name :
       {"ring-listen", "advertise", "client-address", "secret-file", "ring-cert", "dns"}) {
    needs(name, "ring", "file:ring.json");
  }
  // Or nodes of different hosts would publish one address, and each take the other for its past.
  if (settings.text("ring").starts_with("etcd:") && !is_given("ring-listen")) {
    throw xseg::UsageError("a ring on etcd needs --ring-listen, with an address of this host");
  }
  needs("ring-cert", "ring-ca-cert", "FILE");
  needs("ring-ca-cert", "ring-cert", "FILE");
  needs("ring-key", "ring-cert", "FILE");
  needs("dns", "dns-name", "cache.example.com");
  for (const std::string_view name : {"min-nodes", "busy-rate", "split-after"})
    needs(name, "max-nodes", "8");
  if (!is_given("provisioner")) needs("leave-after", "max-nodes", "8");
  needs("provision-timeout", "provisioner", "COMMAND");
  if (is_given("no-cache")) needs("object-size", "nbd", "127.0.0.1:10809");
}

}  // namespace skerry
