#pragma once

// The prefixes of an entry of memcached's -l, as in "mtls:proto[ascii]:tag[a]:10.0.0.5".

#include <cstdint>
#include <string>
#include <string_view>

namespace net {

enum class Tls : uint8_t {
  kNone,
  kDefault,       // Client certificates are as ssl_verify_mode says.
  kNoClientCert,  // "btls:"
  kClientCert,    // "mtls:"
};

enum class Dialect : uint8_t {
  kDefault,  // As -B says.
  kNegotiating,
  kAscii,
  kBinary,
};

struct ListenerOptions {
  // Takes the prefixes off the front of `entry`. `uses_tls` is whether there is -Z. Throws
  // xseg::UsageError.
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
  // What `take_from` reads as these options, if its `uses_tls` is `is_tls()`.
  std::string prefixes() const;

  Tls tls = Tls::kNone;
  Dialect dialect = Dialect::kDefault;
};

}  // namespace net
