#pragma once

#include <sys/stat.h>

#include <mutex>
#include <span>
#include <string>
#include <vector>

#include "peers/common/net/listen_entries.hpp"
#include "xseg/os/fd.hpp"
#include "xseg/settings/config.hpp"

namespace net {

// All the server sockets of one peer: those that it inherits by --listen-fd, and those that it
// binds itself. `skerry` binds a peer's sockets with this class too, and passes them on.
//
// The set owns the sockets, and removes the Unix sockets that it bound when it closes them.
// Failures throw xseg::Error. `for_each`, `fds` and `close` may be called from any thread, and the
// rest only before threads start.
class ListenerSet {
 public:
  struct Listener {
    Address address;
    xseg::Fd fd;
    ListenerOptions options;
    int type;  // SOCK_STREAM or SOCK_DGRAM.
    bool is_inherited;
  };

  // Looks up the addresses of the manifest's socket setting, and binds nothing yet. The setting's
  // default counts only if no socket is inherited. Errors name `flag`, or else that setting.
  explicit ListenerSet(const xseg::Config& config, std::string flag = {});
  // Takes the addresses of memcached's -l, -p and -s instead. Errors then name those flags.
  ListenerSet(const xseg::Config& config, std::vector<ListenEntry> entries);
  ~ListenerSet() { close(); }

  const std::string& flag() const { return flag_; }
  const xseg::Setting::Socket& declaration() const { return declaration_; }
  // The addresses that the set binds itself.
  const std::vector<ListenEntry>& entries() const { return entries_; }
  // The options of every socket, inherited or still to be bound.
  std::vector<ListenerOptions> options() const;

  // Binds the IP addresses, which may need root. Of each entry it binds the addresses that this
  // machine has, and there must be one. A socket in `reusable` that is already bound to one of them
  // is moved into the set instead. A TCP socket refuses clients until `listen`. A UDP socket
  // reports each datagram's destination address.
  void bind_ports(std::span<xseg::Fd> reusable = {});
  // Binds the Unix sockets, replacing any socket file that nobody listens on. They listen at once.
  void bind_paths(mode_t permissions = S_IRWXU);
  // Listens on the sockets that the set bound itself. An inherited socket is left to its giver.
  void listen(int backlog = kDefaultBacklog) const;
  void close();

  std::vector<int> fds(int type = SOCK_STREAM) const;
  // Calls `visit(const Listener&)` with each socket, and holds a lock meanwhile.
  template <typename Visit>
  void for_each(Visit visit) const {
    const std::lock_guard lock(mutex_);
    for (const Listener& listener : listeners_) visit(listener);
  }
  // The value of --listen-fd that passes a socket, with its options, to another process.
  static std::string inherited_text(const Listener& listener);

 private:
  void bind_entry(const ListenEntry& entry, int type, std::span<xseg::Fd> reusable);
  [[noreturn]] void throw_cannot_listen(const Address& address, int error) const;

  xseg::Setting::Socket declaration_;
  std::string flag_;
  std::vector<ListenEntry> entries_;
  mutable std::mutex mutex_;
  std::vector<Listener> listeners_;
};

}  // namespace net
