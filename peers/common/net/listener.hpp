#pragma once

#include "peers/common/net/address.hpp"
#include "xseg/os/fd.hpp"

namespace net {

// A TCP server socket. It holds its address from the start, and refuses clients until `open`.
class Listener {
 public:
  // Both throw xseg::Error.
  static std::vector<Listener> bind_all(const std::vector<std::string>& hosts, uint16_t port);
  void open() const;

  const Address& address() const { return address_; }
  int fd() const { return fd_.get(); }

 private:
  Listener(const Address& address, xseg::Fd fd) : address_(address), fd_(std::move(fd)) {}

  Address address_;
  xseg::Fd fd_;
};

}  // namespace net
