#pragma once

#include <chrono>
#include <functional>
#include <optional>
#include <string>
#include <vector>

#include "peers/common/security/tls_context.hpp"
#include "peers/proxy/server_list.hpp"
#include "xseg/command_line.hpp"

namespace proxy {

class Settings {
 public:
  void add_flags(CLI::App& app);
  // Judges the flags, and fills in the rest. Throws xseg::Error. Unless it `needs_all_hosts`, a
  // host that cannot be found is left with no address.
  void settle(bool needs_all_hosts);
  // Gives those hosts the addresses that `last_address_of` has for their names, if any.
  void recall_addresses(const std::function<std::string(std::string_view name)>& last_address_of);

  std::vector<ListEntry> entries;
  std::vector<Server> servers;
  ServerList list;  // Each member's `server` is its place in `servers`.
  std::chrono::microseconds timeout = std::chrono::seconds(1);
  std::chrono::microseconds refill_time = std::chrono::minutes(10);
  bool misses_when_down = false;
  bool keeps_record = false;
  size_t record_bytes = size_t{16} << 20;
  std::optional<security::TlsContext> tls;

 private:
  void read_entries(bool needs_all_hosts);
  void group_entries();

  std::vector<std::string> entry_texts_;
  bool uses_tls_ = false;
  security::TlsSettings tls_settings_;
  security::SecretFiles secret_files_;
};

}  // namespace proxy
