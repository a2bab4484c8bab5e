#pragma once

#include <chrono>
#include <string>
#include <vector>

#include "peers/common/net/listen_entries.hpp"
#include "peers/common/security/secret_file.hpp"
#include "peers/common/security/tls_context.hpp"
#include "xseg/settings/config.hpp"

namespace synapsed {

constexpr size_t kMaxLinks = 4096;
constexpr size_t kMaxHandshakes = 256;  // Accepted connections that have sent no Hello yet.

struct Settings {
  // Throws xseg::UsageError for flags that are invalid or do not go together.
  explicit Settings(xseg::Config given);
  // Throws xseg::Error if a link to this address would be plain, and the settings do not allow
  // that.
  void check(const net::Address& address) const;

  // Splits the HOST[:PORT] of a link to dial. Throws xseg::Error if it is malformed, or is an IP
  // address that `check` refuses.
  std::pair<std::string, uint16_t> parse_target(const std::string& target) const;

  // Sets the TCP options of a socket that will listen or connect. False if the kernel refuses.
  bool tune(int socket) const;

  bool has_certificates() const { return !tls.chain_cert.empty(); }
  bool uses_tls() const { return has_certificates() || !secret_file.empty(); }
  int64_t timeout_ns() const { return std::chrono::nanoseconds(timeout).count(); }

  xseg::Config config;
  std::vector<std::string> connect = config.list("connect");
  std::string secret_file = config.text("secret-file");
  security::TlsSettings tls;
  security::SecretFiles files{config};
  std::string congestion_control = config.text("congestion-control");
  bool is_insecure = config.has("insecure");
  std::chrono::microseconds timeout = config.duration("link-timeout");
  // `name` and `largest_value` get their defaults once the segment is known.
  std::string name = config.text("name");
  size_t largest_value = config.number("max-item-size");
};

}  // namespace synapsed
