#pragma once

#include <chrono>
#include <optional>
#include <string>
#include <vector>

#include "peers/common/security/tls_context.hpp"
#include "peers/proxy/backend.hpp"
#include "peers/proxy/record/layout.hpp"
#include "xseg/settings/config.hpp"

namespace proxy {

// The proxy's settings, with the list of backends that they describe.
class Settings {
  xseg::Config config_;  // First, because the other members are read from it.

 public:
  explicit Settings(xseg::Config config) : config_(std::move(config)) {}

  // Checks the flags, looks up the hosts and reads the TLS files. Throws xseg::Error. Unless it
  // `needs_all_hosts`, a host that cannot be found is left with no address.
  void load(bool needs_all_hosts);
  // Writes the addresses that were found into the record. A host that was not found gets its last
  // address from the record, so that a proxy that restarts keeps using a backend whose name is
  // gone.
  void sync_addresses(RecordHeader& header, uint64_t segment);

  std::vector<BackendEntry> entries;
  std::vector<Backend> backends;
  // Each member's `backend` is an index into `backends`.
  BackendList list{.members = {},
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
