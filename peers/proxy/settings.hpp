#pragma once

#include <chrono>
#include <optional>
#include <string>
#include <vector>

#include "peers/common/net/address.hpp"
#include "peers/common/security/tls_context.hpp"
#include "peers/proxy/placement.hpp"
#include "xseg/command_line.hpp"

namespace proxy {

// One entry of --backends: "HOST:PORT[:WEIGHT] [NAME]", as in twemproxy's list of servers.
struct Server {
  // Both throw xseg::Error.
  static Server parse(const std::string& entry);
  void look_up(const std::string& place);

  std::string host;
  std::string host_and_port;
  ServerList::Member member;
  std::vector<net::Address> addresses{};  // They are tried in turn.
  std::string id{};                       // The lowest of them, as text.
};

class Settings {
 public:
  void add_flags(CLI::App& app);
  // Judges the flags, and fills in the rest. Throws xseg::Error. If it `may_recall`, a host that
  // cannot be found is left with no address.
  void settle(bool may_recall);

  std::vector<Server> servers;
  ServerList list;  // Each member's `server` is its place in `servers`.
  std::chrono::microseconds timeout = std::chrono::seconds(1);
  std::chrono::microseconds refill_time = std::chrono::minutes(10);
  bool misses_when_down = false;
  bool keeps_record = false;
  size_t record_bytes = size_t{16} << 20;
  std::optional<security::TlsContext> tls;

 private:
  void read_servers(bool may_recall);

  std::vector<std::string> entries_;
  bool uses_tls_ = false;
  security::TlsSettings tls_settings_;
  security::SecretFiles secret_files_;
};

}  // namespace proxy
