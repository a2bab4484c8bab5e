#pragma once

#include <chrono>
#include <optional>
#include <string>
#include <vector>

#include "peers/common/net/places.hpp"
#include "peers/common/security/secret_file.hpp"
#include "peers/common/security/tls_context.hpp"
#include "xseg/command_line.hpp"

namespace synapsed {

constexpr size_t kMostLinks = 4096;
constexpr size_t kMostHandshakes = 256;  // Of connections that were accepted.

struct Settings {
  void add_flags(CLI::App& app);
  // This and the next throw xseg::Error.
  void check() const;
  // Whether a link may use this address.
  void check(const net::Address& address) const;

  // For a socket that is to listen or connect. False if the kernel refuses.
  bool tune(int socket) const;

  bool has_certificates() const { return !tls.chain_cert.empty(); }
  bool uses_tls() const { return has_certificates() || !secret_file.empty(); }
  int64_t timeout_ns() const { return std::chrono::nanoseconds(timeout).count(); }

  std::vector<std::string> listen;
  std::vector<int> listeners;  // That are bound already.
  std::vector<std::string> connect;
  std::string secret_file;
  security::TlsSettings tls;
  security::SecretFiles files;
  std::optional<std::string> congestion_control;
  bool is_insecure = false;
  std::chrono::microseconds timeout = std::chrono::seconds(3);
  // These two get their defaults once the segment is known.
  std::string name;
  size_t largest_value = 0;
};

}  // namespace synapsed
