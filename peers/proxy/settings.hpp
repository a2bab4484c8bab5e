#pragma once

#include <chrono>
#include <optional>
#include <string>
#include <vector>

#include "peers/common/security/tls_context.hpp"
#include "peers/proxy/backend.hpp"
#include "xseg/settings/config.hpp"

namespace proxy {

enum class WhenDown : uint8_t { kReadsMiss, kError, kMiss };

// The proxy's settings, with the list of backends that they describe.
class Settings {
  xseg::Config config_;  // First, because the other members are read from it.

 public:
  explicit Settings(xseg::Config config) : config_(std::move(config)) {}

  // Checks the flags, looks up the hosts and reads the TLS files. Throws xseg::Error. Unless it
  // `needs_all_hosts`, a host that cannot be found is left with no address.
  void load(bool needs_all_hosts);
  // Whether some entries stand for the records of a name.
  bool has_discovery() const { return !discovered.empty(); }

  std::vector<BackendEntry> entries;     // Of Kind::kServer.
  std::vector<BackendEntry> discovered;  // All others.
  BackendList rules{.members = {},
                    .hash = config_.choice<Hash>("hash"),
                    .tag = config_.text("hash-tag"),
                    .replicas = config_.number("replicas")};
  std::string zone = config_.text("zone");
  std::chrono::microseconds timeout = config_.duration("backend-timeout");
  std::chrono::microseconds refill_time = config_.duration("refill-time");
  WhenDown when_down = config_.text("when-down") == "miss"    ? WhenDown::kMiss
                       : config_.text("when-down") == "error" ? WhenDown::kError
                                                              : WhenDown::kReadsMiss;
  size_t record_bytes = config_.number("record-size");
  std::optional<security::TlsContext> tls;
  std::string login;  // "user password", or empty.

 private:
  void read_entries(bool needs_all_hosts);
};

}  // namespace proxy
