#pragma once

#include <map>
#include <string>
#include <vector>

#include "peers/common/memcached/codec.hpp"
#include "peers/common/net/listener_set.hpp"
#include "peers/common/security/tls_context.hpp"
#include "xseg/settings/config.hpp"

namespace frontend {

// What a listener asks of its connections.
struct ListenerRules {
  net::Tls tls = net::Tls::kNone;
  memcached::Protocol protocol = memcached::Protocol::kEither;
};

// The values of manifest.hpp, and what follows from them.
struct Settings {
  // Throws xseg::Error if the settings conflict, or an address cannot be found.
  explicit Settings(xseg::Config given);

  // Takes note of the listeners. Throws xseg::Error if one conflicts with the settings.
  void set_listeners(const net::ListenerSet& listeners);

  ListenerRules rules_for(net::ListenerOptions options) const;
  // Whether there are passwords, or a listener that requires a client certificate.
  bool authenticates_clients() const;

  xseg::Config config;
  std::vector<net::ListenEntry> places;  // Where it listens by itself.
  // Of every listener, whether it is inherited or not. `set_listeners` fills it in.
  std::vector<net::ListenerOptions> listener_options;
  // Unless a listener has its own.
  memcached::Protocol protocol = config.choice<memcached::Protocol>("protocol");
  security::SecretFiles secret_files{config};

  size_t max_connections = config.number("conn-limit");
  size_t window = config.number("max-reqs-per-event");
  xseg::Seconds idle_timeout = config.number<xseg::Seconds>("idle_timeout");
  std::chrono::microseconds request_timeout = config.duration("request-timeout");
  std::chrono::microseconds retire_timeout = config.duration("retire-timeout");

  bool uses_tls = config.has("enable-ssl");
  security::TlsSettings tls{.chain_cert = config.text("ssl_chain_cert"),
                            .key = config.text("ssl_key"),
                            .key_is_der = config.text("ssl_keyformat") == "DER",
                            .ca_cert = config.text("ssl_ca_cert"),
                            .ciphers = config.text("ssl_ciphers"),
                            .verify_mode = config.number<unsigned>("ssl_verify_mode"),
                            .min_version = config.number<unsigned>("ssl_min_version"),
                            .session_cache = config.has("ssl_session_cache")};
  std::string auth_file = config.text("auth-file");
  std::string sasl_file = config.text("sasl-file");
  memcached::Rules rules{.largest_value = config.number("max-item-size"),
                         .needs_login = !auth_file.empty() || !sasl_file.empty(),
                         .allows_flush = !config.has("disable-flush-all")};

  bool allows_dumps = !config.has("disable-dumping");
  bool allows_watch = !config.has("disable-watch");
  bool allows_shutdown = config.has("enable-shutdown");
  bool tracks_sizes = config.has("track_sizes");
  char prefix_delimiter = config.text("prefix-delimiter").front();
  bool counts_prefixes = config.has("prefix-delimiter");  // From the start.
  int supervisor_pid = config.number<int>("supervisor");
  // For `stats settings`: what only the supervisor knows.
  std::map<std::string, std::string> shown = config.pairs("shown");
};

}  // namespace frontend
