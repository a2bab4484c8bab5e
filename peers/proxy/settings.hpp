#pragma once

#include <chrono>
#include <functional>
#include <optional>
#include <string>
#include <vector>

#include "peers/common/security/tls_context.hpp"
#include "peers/proxy/server_list.hpp"
#include "xseg/settings/config.hpp"

namespace proxy {

class Settings {
  xseg::Config config_;  // First, because the other members are read from it.

 public:
  explicit Settings(xseg::Config config) : config_(std::move(config)) {}

  // Judges the flags, and fills in the rest. Throws xseg::Error. Unless it `needs_all_hosts`, a
  // host that cannot be found is left with no address.
  void settle(bool needs_all_hosts);
  // Gives those hosts the addresses that `last_address_of` has for their names, if any.
  void recall_addresses(const std::function<std::string(std::string_view name)>& last_address_of);

  std::vector<ListEntry> entries;
  std::vector<Server> servers;
  // Each member's `server` is its place in `servers`.
  ServerList list{.members = {},
                  .hash = config_.choice<Hash>("hash"),
                  .tag = config_.text("hash-tag"),
                  .replicas = config_.number("replicas")};
  std::chrono::microseconds timeout = config_.duration("backend-timeout");
  std::chrono::microseconds refill_time = config_.duration("refill-time");
  bool misses_when_down = config_.text("when-down") == "miss";
  bool keeps_record = config_.has("keep-record");
  size_t record_bytes = config_.number("record-size");
  std::optional<security::TlsContext> tls;

 private:
  void read_entries(bool needs_all_hosts);
  void group_entries();
};

}  // namespace proxy
