#pragma once

#include <mutex>
#include <optional>

#include "peers/common/net/stream.hpp"
#include "peers/synapsed/settings.hpp"

namespace synapsed {

// The secret or the certificates, if there are any. Any thread may call.
class Credentials {
 public:
  // Reads the files, for the connections that are made from now on. If it throws xseg::Error, the
  // old ones stay.
  void load(const Settings& settings);

  void secure_accepted(net::Stream& stream) const;
  void secure_dialed(net::Stream& stream, const std::string& host) const;

 private:
  mutable std::mutex mutex_;
  std::optional<security::TlsContext> server_;
  std::optional<security::TlsContext> client_;
};

}  // namespace synapsed
