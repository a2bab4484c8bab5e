#pragma once

// The prefixes of an entry of memcached's -l, as in "mtls:proto[ascii]:tag[a]:10.0.0.5".

#include <cstdint>
#include <string>
#include <string_view>

namespace net {

enum class Tls : uint8_t {
  kNone,
  kDefault,       // ssl_verify_mode decides about client certificates.
  kNoClientCert,  // "btls:"
  kClientCert,    // "mtls:"
};

enum class Dialect : uint8_t {
  kDefault,  // -B decides.
  kNegotiating,
  kAscii,
  kBinary,
};

struct ListenerOptions {
  // Parses and removes the prefixes at the front of `entry`. `uses_tls` is whether -Z was given.
  // Throws xseg::UsageError.
  static ListenerOptions take_from(std::string_view& entry, bool uses_tls);

  bool operator==(const ListenerOptions&) const = default;
  bool is_tls() const { return tls != Tls::kNone; }
  // The ssl_verify_mode of this listener, given the server's.
  unsigned verify_mode(unsigned of_server) const {
    return tls == Tls::kClientCert ? 2 : tls == Tls::kDefault ? of_server : 0;
  }
  bool requires_certificate(unsigned mode_of_server) const {
    return verify_mode(mode_of_server) >= 2;
  }
  // The inverse of `take_from`, when that is called with `is_tls()` as `uses_tls`.
  std::string prefixes() const;

  Tls tls = Tls::kNone;
  Dialect dialect = Dialect::kDefault;
};

}  // namespace net
