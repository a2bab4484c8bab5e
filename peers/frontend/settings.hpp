#pragma once

#include <map>
#include <string>
#include <vector>

#include "peers/common/items/settings.hpp"
#include "peers/common/memcached/codec.hpp"
#include "peers/common/net/places.hpp"
#include "peers/common/security/tls_context.hpp"

namespace frontend {

struct Settings {
  void add_flags(CLI::App& app);
  // Fills in what follows from the flags. Throws xseg::Error if they conflict.
  void settle();

  // Where it listens by itself.
  std::vector<std::string> listen;
  uint16_t tcp_port = 0;
  std::vector<net::Place> places;

  // Descriptors that the process inherited.
  std::vector<int> listeners;
  std::vector<int> tls_listeners;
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
