#pragma once

#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "peers/common/memcached/blocking/connection.hpp"

namespace skerry::cli {

// What `skerry cli` asks of a server, in either protocol. A key has 1 to 250 bytes. Each method
// throws xseg::Error if the server refuses or fails, and the object must not be used after that.
class Server {
 public:
  using Statistics = std::vector<std::pair<std::string, std::string>>;

  virtual ~Server() = default;

  virtual const memcached::blocking::Connection& connection() const = 0;

  virtual std::optional<std::string> get(std::string_view key) = 0;
  // `exptime` is as memcached's protocols have it.
  virtual void set(std::string_view key, std::string_view value, uint32_t flags,
                   uint32_t exptime) = 0;
  // Returns false if there was no such item.
  virtual bool remove(std::string_view key) = 0;
  // Visits the keys that start with `prefix`, once the server has listed all. `visit` may block.
  virtual void scan(std::string_view prefix,
                    const std::function<void(std::string_view)>& visit) = 0;
  virtual void flush_prefix(std::string_view prefix) = 0;
  // `group` is what follows the word "stats", and has no line end in it.
  virtual Statistics stats(std::string_view group) = 0;
};

// These connect and log in, or throw xseg::Error. Both arguments must outlive the result.
std::unique_ptr<Server> connect_by_text(const memcached::blocking::ConnectOptions& options,
                                        memcached::blocking::Waiter& waiter);
std::unique_ptr<Server> connect_by_sasl(const memcached::blocking::ConnectOptions& options,
                                        memcached::blocking::Waiter& waiter);

}  // namespace skerry::cli
