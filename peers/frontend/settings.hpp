#pragma once

#include <unistd.h>

#include <map>
#include <string>
#include <vector>

#include "peers/common/net/listener_set.hpp"
#include "peers/common/security/tls_context.hpp"
#include "peers/frontend/accounts/accounts.hpp"
#include "peers/frontend/protocol/codec.hpp"
#include "xseg/settings/config.hpp"

namespace frontend {

// The frontend's settings, as manifest.hpp declares them, and the values derived from them.
struct Settings {
  // Throws xseg::Error if the settings conflict, or an address cannot be found.
  explicit Settings(xseg::Config given);

  // Records the listeners' options. Throws xseg::Error if a listener conflicts with the settings.
  void set_listeners(const net::ListenerSet& listeners);

  // A listener's options, with the dialect that its connections get. That is never kDefault.
  net::ListenerOptions resolve(net::ListenerOptions options) const;
  // Whether there are passwords, or a listener that requires a client certificate.
  bool authenticates_clients() const;
  // The process that `stats` names and `shutdown` stops: the supervisor, or else this one.
  int server_pid() const { return supervisor_pid != 0 ? supervisor_pid : ::getpid(); }

  xseg::Config config;
  std::vector<net::ListenEntry> listen_entries;  // The addresses that the frontend binds itself.
  // Of every listener, whether it is inherited or not. `set_listeners` fills it in.
  std::vector<net::ListenerOptions> listener_options;
  net::Dialect dialect = net::Dialect::kNegotiating;  // For the listeners that name no dialect.
  security::SecretFiles secret_files{config};

  size_t max_connections = config.number("conn-limit");
  size_t memory_limit = config.number("memory-limit") << 20;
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
  AccountFiles accounts{.auth_file = config.text("auth-file"),
                        .sasl_file = config.text("sasl-file"),
                        .uses_sasldb = config.has("sasldb"),
                        .rights_file = config.text("rights")};
  CodecOptions codec{.largest_value = config.number("max-item-size"),
                     .needs_login = accounts.has_passwords(),
                     .allows_flush = !config.has("disable-flush-all")};

  bool allows_dumps = !config.has("disable-dumping");
  bool allows_watch = !config.has("disable-watch");
  bool allows_shutdown = config.has("enable-shutdown");
  bool tracks_sizes = config.has("track_sizes");
  char prefix_delimiter = config.text("prefix-delimiter").front();
  bool counts_prefixes = config.has("prefix-delimiter");  // Until `stats detail` changes it.
  int supervisor_pid = config.number<int>("supervisor");
  // Lines of `stats settings` whose values only the supervisor knows.
  std::map<std::string, std::string> shown = config.pairs("shown");
};

}  // namespace frontend
