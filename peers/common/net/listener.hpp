#pragma once

#include <span>

#include "peers/common/net/address.hpp"
#include "xseg/os/fd.hpp"

namespace net {

// A server socket. A TCP socket refuses clients until `open`, and until then another can take its
// address. A Unix socket queues clients from the start.
// Failures throw xseg::Error, which names `flag`, or else the flags of memcached.
class Listener {
 public:
  // One for each of the addresses that this machine has. It must have one. If a socket in `lent` is
  // bound to an address already, that socket is taken.
  static std::vector<Listener> bind(const std::vector<Address>& addresses, std::span<xseg::Fd> lent,
                                    std::string_view flag = {});
  // The same for UDP. Each datagram comes with the address that it was sent to.
  static std::vector<Listener> bind_datagrams(const std::vector<Address>& addresses,
                                              std::string_view flag);
  // It takes the place of a socket that nobody listens on, and is removed when the result ends.
  static Listener bind_path(const std::string& path, mode_t permissions,
                            std::string_view flag = {});

  Listener(Listener&&) = default;
  ~Listener();

  void open(int backlog) const;

  const Address& address() const { return address_; }
  int fd() const { return fd_.get(); }

 private:
  static std::vector<Listener> bind(const std::vector<Address>& addresses, int type,
                                    std::span<xseg::Fd> lent, std::string_view flag);
  Listener(const Address& address, xseg::Fd fd, std::string_view flag)
      : address_(address), fd_(std::move(fd)), flag_(flag) {}

  Address address_;
  xseg::Fd fd_;
  std::string flag_;
};

}  // namespace net
