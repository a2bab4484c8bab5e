#pragma once

#include <map>
#include <string>
#include <vector>

#include "peers/common/items/settings.hpp"
#include "peers/common/memcached/codec.hpp"
#include "peers/common/net/places.hpp"
#include "peers/common/security/tls_context.hpp"

namespace frontend {

// What a listener asks of its connections.
struct ListenerRules {
  net::Tls tls = net::Tls::kNone;
  memcached::Protocol protocol = memcached::Protocol::kEither;
};

struct Settings {
  void add_flags(CLI::App& app);
  // Fills in what follows from the flags. Throws xseg::Error if they conflict.
  void settle();

  // These are for after `settle`.
  ListenerRules rules_for(net::ListenerOptions options) const;
  // Of every listener, whether it is inherited or not.
  std::vector<net::ListenerOptions> listener_options() const;
  // Whether there are passwords, or a listener that requires a client certificate.
  bool authenticates_clients() const;

  // Where it listens by itself.
  std::vector<std::string> listen;
  std::vector<net::Place> places;
  uint16_t tcp_port = 0;
  memcached::Protocol protocol = memcached::Protocol::kEither;  // Unless a listener has its own.

  // Descriptors that the process inherited.
  std::vector<std::string> listen_fds;  // Each is a listener's options, and then a number.
  std::vector<std::string> tls_listen_fds;
  std::vector<std::pair<int, net::ListenerOptions>> inherited;
  security::SecretFiles secret_files;

  memcached::Rules rules{.largest_value = items::kDefaultLargestValue};
  size_t max_connections = 1024;
  size_t window = 256;
  xseg::Seconds idle_timeout = 0;
  std::chrono::microseconds request_timeout = std::chrono::seconds(10);
  std::chrono::microseconds retire_timeout = std::chrono::seconds(20);

  bool uses_tls = false;
  security::TlsSettings tls;
  std::string auth_file;
  std::string sasl_file;

  bool allows_dumps = true;
  bool allows_watch = true;
  bool allows_shutdown = false;
  bool tracks_sizes = false;
  std::string prefix_delimiter;  // If given, prefixes are counted from the start.
  int supervisor_pid = 0;
  // For `stats settings`: what only the supervisor knows.
  std::map<std::string, std::string> shown;
};

}  // namespace frontend
