#pragma once

#include "peers/common/memcached/blocking/listing.hpp"
#include "peers/proxy/fleet.hpp"

namespace proxy {

// Lists the keys that the proxy serves, each once, by asking one server after another on a
// connection of its own. It blocks, so it is not for a thread that serves requests.
//
// A key counts on the server that a read would get it from. So replicas' copies are left out, and
// so is what a server holds of keys that belong elsewhere.
class KeyWalk {
 public:
  using Visitor = memcached::blocking::KeyVisitor;

  // It goes by the servers' state as it is now.
  KeyWalk(const Fleet& fleet, xseg::Seconds now, memcached::blocking::Waiter& waiter)
      : fleet_(fleet), known_(fleet.snapshot()), began_(now), waiter_(waiter) {}

  // Call one of these, once. `visit` may wait. They throw xseg::Error if the list would lack keys.
  void visit_all(const Visitor& visit);
  // See list_cold_keys. It ends after `most` items, unless that is zero, or after 2 MiB of keys.
  void visit_cold(uint64_t most, const Visitor& visit);

 private:
  using Lister = std::function<void(memcached::blocking::Server&, const Visitor&)>;

  std::vector<ServerId> servers_to_ask() const;
  void visit_server(ServerId id, const Lister& list, const Visitor& visit);
  bool counts_on(ServerId id, std::string_view key);

  const Fleet& fleet_;
  Fleet::Snapshot known_;
  xseg::Seconds began_;
  memcached::blocking::Waiter& waiter_;
  // The hashes of the visited keys that another server may list too. Those from earlier servers
  // come first, and are sorted.
  std::vector<uint64_t> visited_;
  ptrdiff_t sorted_ = 0;
};

}  // namespace proxy
