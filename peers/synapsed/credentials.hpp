#pragma once

#include <mutex>
#include <optional>

#include "peers/common/net/stream.hpp"
#include "peers/synapsed/settings.hpp"

namespace synapsed {

// The TLS contexts for links, from the shared secret or the certificates. It is thread-safe.
class Credentials {
 public:
  // Reads the files, which then apply to new connections. If it throws xseg::Error, the old
  // credentials stay in use.
  void load(const Settings& settings);

  // Starts TLS on a new stream, unless links are plain. `dialed_host` is empty if it was accepted.
  void secure(net::Stream& stream, const std::string& dialed_host = {}) const;

 private:
  mutable std::mutex mutex_;
  std::optional<security::TlsContext> server_;
  std::optional<security::TlsContext> client_;
};

}  // namespace synapsed
