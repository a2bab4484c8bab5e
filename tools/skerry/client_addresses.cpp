#include "tools/skerry/client_addresses.hpp"

#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <filesystem>

#include <fmt/format.h>

#include "xseg/segment.hpp"

namespace skerry {
namespace {

// An empty -l or -s, as from an unset shell variable, must not open the server to other hosts.
bool uses_loopback(const Settings& settings, bool everywhere) {
  if (settings.has("listen") || settings.has("unix-socket")) return false;
  return !everywhere || settings.was_ignored("listen") || settings.was_ignored("unix-socket");
}

}  // namespace

ClientAddresses::ClientAddresses(const Settings& settings, bool everywhere)
    : is_default(uses_loopback(settings, everywhere)) {
  if (settings.has("unix-socket")) {
    listen_entries.push_back({{net::Address::of_path(settings.text("unix-socket"))}, {}});
  } else {
    std::vector<std::string> entries = settings.list("listen");
    if (!is_default && !settings.has("listen")) entries = {"*"};
    listen_entries = net::resolve_listen_entries(entries, settings.number<int>("port"),
                                                 settings.has("enable-ssl"));
    if (listen_entries.empty()) throw xseg::UsageError("-l names nothing");
  }
  const bool requires_certificates =
      std::ranges::any_of(listen_entries, [&](const net::ListenEntry& place) {
        return place.options.requires_certificate(settings.number<unsigned>("ssl_verify_mode"));
      });
  needs_login = settings.has("auth-file") || settings.has("enable-sasl") || requires_certificates;
}

std::string ClientAddresses::default_segment_name() const {
  const net::Address& first = listen_entries.front().addresses.front();
  struct stat name_space {};
  ::stat(first.is_path() ? "/proc/self/ns/mnt" : "/proc/self/ns/net", &name_space);
  std::string name = first.text();
  if (first.is_path()) {
    return fmt::format("unix-{:x}",
                       xseg::hash_key(std::filesystem::absolute(name).native(), name_space.st_ino));
  }
  name[name.rfind(':')] = '-';
  std::erase_if(name, [](char c) { return c == '[' || c == ']'; });
  for (const char c : {':', '%'}) std::ranges::replace(name, c, '_');
  if (first.port() == 0) name += fmt::format("-pid{}", ::getpid());
  return fmt::format("{}-net{}", name, name_space.st_ino);
}

}  // namespace skerry
