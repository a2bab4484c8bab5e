#include "peers/frontend/settings.hpp"

#include <algorithm>

#include "xseg/command_line.hpp"

namespace frontend {
namespace {

using memcached::Protocol;

void add_tls_flags(CLI::App& app, security::TlsSettings& tls) {
  xseg::add_text(app, "--ssl-chain-cert", tls.chain_cert, "The certificate chain, in PEM");
  xseg::add_text(app, "--ssl-key", tls.key, "The private key, if it is not in the chain's file");
  xseg::add_choice(app, "--ssl-keyformat", {"PEM", "DER"}, "The key's format",
                   [&tls](size_t choice) { tls.key_is_der = choice == 1; });
  xseg::add_text(app, "--ssl-ca-cert", tls.ca_cert, "The authorities that clients are judged by");
  xseg::add_text(app, "--ssl-ciphers", tls.ciphers, "OpenSSL's list of ciphers for TLS 1.2");
  xseg::add_number(app, "--ssl-verify-mode", tls.verify_mode, 0, 3,
                   "0 none, 1 request, 2 require, 3 once");
  xseg::add_number(app, "--ssl-min-version", tls.min_version, 0, 3, "0 to 3, for TLS 1.0 to 1.3");
  xseg::add_switch(app, "--ssl-session-cache", tls.session_cache, "Keep sessions, to be resumed");
}

std::pair<int, net::ListenerOptions> inherited_listener(std::string_view text, bool is_tls) {
  const auto options = net::ListenerOptions::take_from(text, is_tls);
  return {static_cast<int>(xseg::read_number("--listen-fd", text, 0, INT32_MAX, false)), options};
}

}  // namespace

void Settings::add_flags(CLI::App& app) {
  xseg::add_list(app, "-l,--listen", listen,
                 "HOST[:PORT] to listen on (default 127.0.0.1); repeat it, or use commas");
  xseg::add_number(app, "-p,--tcp-port", tcp_port, 1, UINT16_MAX,
                   "The TCP port, where -l names none (default 11211)");
  xseg::add_repeated(app, "--listen-fd", listen_fds, "An inherited server socket; repeat for more");
  xseg::add_repeated(app, "--tls-listen-fd", tls_listen_fds, "The same, for TLS");
  secret_files.add_flag(app);
  xseg::add_pairs(
      app, "--shown", "NAME=VALUE: a line for `stats settings`",
      [this](const std::string& name, const std::string& value) { shown[name] = value; });
  xseg::add_number(app, "--supervisor", supervisor_pid, 1, INT32_MAX,
                   "The process that `shutdown` stops");

  items::add_largest_value_flag(app, rules.largest_value);
  xseg::add_number(app, "--conn-limit", max_connections, 1, items::kMostConnections,
                   "The most connections");
  xseg::add_number(app, "--max-reqs-per-event", window, 1, UINT32_MAX,
                   "The most requests that a connection has under way");
  xseg::add_number(app, "--idle-timeout", idle_timeout, 0, UINT32_MAX,
                   "Seconds until an idle connection is closed");
  xseg::add_duration(app, "--request-timeout", request_timeout, xseg::limits::kLongestTimeout,
                     "How long a request may wait for the pipeline (default 10; 0 is for ever)");
  xseg::add_duration(app, "--retire-timeout", retire_timeout, xseg::limits::kLongestSpan,
                     "How long a frontend that was replaced waits for its clients (default 20)");
  xseg::add_choice(app, "--protocol", {"auto", "ascii", "binary"}, "The protocol to speak",
                   [this](size_t choice) { protocol = static_cast<Protocol>(choice); });

  xseg::add_switch(app, "--enable-ssl", uses_tls, "Load the certificate");
  add_tls_flags(app, tls);
  xseg::add_text(app, "--auth-file", auth_file, "Require a text login, by this file");
  xseg::add_text(app, "--sasl-file", sasl_file, "Require a SASL login, by this file");

  xseg::add_switch(app, "!--disable-flush-all", rules.allows_flush, "Refuse flush_all");
  xseg::add_switch(app, "!--disable-dumping", allows_dumps, "Refuse to list keys");
  xseg::add_switch(app, "!--disable-watch", allows_watch, "Refuse watch as not allowed");
  xseg::add_switch(app, "--enable-shutdown", allows_shutdown, "Allow the shutdown command");
  xseg::add_switch(app, "--track-sizes", tracks_sizes, "Answer `stats sizes`");
  xseg::add_text(app, "--prefix-delimiter", prefix_delimiter,
                 "Count keys by the prefix that this ends");
}

void Settings::settle() {
  if (!tls_listen_fds.empty() && !uses_tls)
    throw xseg::Error("--tls-listen-fd needs --enable-ssl.");
  for (const std::string& text : listen_fds) inherited.push_back(inherited_listener(text, false));
  for (const std::string& text : tls_listen_fds)
    inherited.push_back(inherited_listener(text, true));
  if (listen.empty() && (tcp_port != 0 || inherited.empty())) listen.emplace_back(net::kLoopback);
  places = net::resolve_places(listen, tcp_port != 0 ? tcp_port : net::kDefaultPort, uses_tls);

  if (!auth_file.empty() && !sasl_file.empty()) {
    throw xseg::Error("-Y is for the text protocol and -S for the binary one. Choose one of them.");
  }
  rules.needs_login = !auth_file.empty() || !sasl_file.empty();
  if (rules.needs_login) {
    const Protocol needed = auth_file.empty() ? Protocol::kBinary : Protocol::kText;
    if (protocol != Protocol::kEither && protocol != needed) {
      throw xseg::Error("-Y needs the text protocol, and -S the binary one. Leave out -B.");
    }
    protocol = needed;
  }

  // A connection whose listener leaves the protocol open goes by `rules`.
  rules.protocol = protocol;
  for (const net::ListenerOptions options : listener_options()) {
    if (rules_for(options).protocol == Protocol::kEither) rules.protocol = Protocol::kEither;
    if (!auth_file.empty() && options.dialect == net::Dialect::kBinary)
      throw xseg::Error("-Y needs the text protocol. Leave proto[binary] out of -l.");
  }
}

ListenerRules Settings::rules_for(net::ListenerOptions options) const {
  switch (options.dialect) {
    case net::Dialect::kAscii:
      return {options.tls, Protocol::kText};
    case net::Dialect::kBinary:
      return {options.tls, Protocol::kBinary};
    case net::Dialect::kNegotiating:
      return {options.tls, auth_file.empty() ? Protocol::kEither : Protocol::kText};
    case net::Dialect::kDefault:
      break;
  }
  return {options.tls, protocol};
}

std::vector<net::ListenerOptions> Settings::listener_options() const {
  std::vector<net::ListenerOptions> all;
  all.reserve(inherited.size() + places.size());
  for (const auto& [fd, options] : inherited) all.push_back(options);
  for (const net::Place& place : places) all.push_back(place.options);
  return all;
}

bool Settings::authenticates_clients() const {
  return rules.needs_login ||
         std::ranges::any_of(listener_options(), [this](net::ListenerOptions options) {
           return options.requires_certificate(tls.verify_mode);
         });
}

}  // namespace frontend
