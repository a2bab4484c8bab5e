#include "tools/transfer/flags.hpp"

#include <unistd.h>

#include <fmt/format.h>

#include "peers/common/net/listen_entries.hpp"

namespace skerry::transfer {

ConnectOptions server_of(const xseg::Config& config, std::string_view address_flag,
                         const std::string& prefix, std::string_view role) {
  std::string address = config.text(address_flag);
  // The resolver would take a port alone for an IPv4 address.
  if (!address.empty() && address.find_first_not_of("0123456789") == std::string::npos)
    address.insert(0, "127.0.0.1:");
  ConnectOptions options;
  options.name = fmt::format("the {} {}", role, xseg::quoted(address));
  if (address.find('/') != std::string::npos) {
    options.addresses = {net::Address::of_path(address)};
    options.host = "localhost";
  } else {
    options.host = net::Address::split(address, net::kDefaultPort).first;
    if (options.host.empty()) throw xseg::UsageError(options.name + " names no host");
    options.addresses = net::Address::resolve(address, net::kDefaultPort);
  }
  security::TlsSettings tls;
  tls.ca_cert = config.text("tls-ca");
  tls.chain_cert = config.text("tls-cert");
  tls.key = config.text("tls-key");
  if (config.has(prefix + "tls")) options.tls = security::TlsContext::for_client(tls, {});
  if (config.has(prefix + "login"))
    options.login = security::SecretFiles().read_login(config.text(prefix + "login"));
  return options;
}

// clang-format off
Flags source_flags() {
  using namespace xseg::types;
  return {
    {"--from", text("HOST:PORT"), kRequired, "The source, or the path of its socket."},
    {"--from-tls", kSwitch, "", "Reaches the source over TLS."},
    {"--from-login", kFile, "", "Holds user:password, for the source's -Y."}};
}

Flags target_flags() {
  using namespace xseg::types;
  return {
    {"--to", text("HOST:PORT"), kRequired, "The target, or the path of its socket."},
    {"--to-tls", kSwitch, "", "Reaches the target over TLS."},
    {"--to-login", kFile, "", "Holds user:password, for the target's -Y."}};
}

Flags all_flags(Flags from, const Flags& to) {
  using namespace xseg::types;
  from.insert(from.end(), to.begin(), to.end());
  from.insert(from.end(), {
    {"--tls-ca", kFile, "(the system's)", "The authorities to trust."},
    {"--tls-cert", kFile, "", "A certificate to present."},
    {"--tls-key", kFile, "", "Its key, if that is in another file.", {.needs = {"tls-cert"}}},
    {"--timeout", duration(1ms, 24h), "30", "How long a server may be silent, or its crawler busy."}});
  return from;
}
// clang-format on

std::string timeout_advice(std::chrono::microseconds timeout) {
  return fmt::format("{:g} s. If it is only slow, raise --timeout.",
                     std::chrono::duration<double>(timeout).count());
}

void check_tls_files(const xseg::Config& config, const std::vector<std::string>& switches) {
  if (!config.has("tls-ca") && !config.has("tls-cert")) return;
  if (std::ranges::none_of(switches, [&](const std::string& name) { return config.has(name); }))
    throw xseg::UsageError("--tls-ca and --tls-cert need --{}", fmt::join(switches, " or --"));
}

void refuse_terminal(int fd, const std::string& name) {
  if (::isatty(fd) == 1)
    throw xseg::UsageError("{} is a terminal, and a dump is binary. Use a file or a pipe.", name);
}

ConnectOptions source_of(const xseg::Config& config) {
  return server_of(config, "from", "from-", "source");
}

ConnectOptions target_of(const xseg::Config& config) {
  return server_of(config, "to", "to-", "target");
}

}  // namespace skerry::transfer
