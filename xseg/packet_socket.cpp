#include "xseg/packet_socket.hpp"

#include <sys/socket.h>
#include <sys/un.h>

#include <array>
#include <cerrno>
#include <cstring>

#include "xseg/os/error.hpp"

namespace xseg {
namespace {

// Calls bind or connect with the address of a socket in the folder. Returns whether it succeeded.
bool call_with_address(int (*call)(int, const sockaddr*, socklen_t), const Fd& socket,
                       const std::string& path) {
  sockaddr_un address{AF_UNIX, {}};
  path.copy(address.sun_path, sizeof address.sun_path - 1);
  return call(socket.get(), reinterpret_cast<const sockaddr*>(&address), sizeof address) == 0;
}

// One piece of data, with room for one descriptor.
struct Message {
  Message(char* bytes, size_t size) : piece{bytes, size} {
    header.msg_iov = &piece;
    header.msg_iovlen = 1;
    header.msg_control = control.data();
    header.msg_controllen = CMSG_LEN(sizeof(int));
  }
  Message(const Message&) = delete;
  Message& operator=(const Message&) = delete;

  iovec piece;
  alignas(cmsghdr) std::array<char, CMSG_SPACE(sizeof(int))> control{};
  msghdr header{};
};

Fd new_socket() { return Fd(::socket(AF_UNIX, SOCK_SEQPACKET | SOCK_NONBLOCK | SOCK_CLOEXEC, 0)); }

Transfer outcome_of(ssize_t count) {
  if (count > 0) return Transfer::kDone;
  // ETOOMANYREFS means that too many descriptors are in flight, and ENOBUFS that memory is short.
  const bool may_pass = errno == EAGAIN || errno == ETOOMANYREFS || errno == ENOBUFS;
  return count < 0 && may_pass ? Transfer::kLater : Transfer::kEnded;
}

}  // namespace

Fd listen_for_packets(const Directory& directory, const std::string& file) {
  directory.remove_file(file);
  Fd socket = new_socket();
  if (!socket || !call_with_address(::bind, socket, directory.short_path(file)) ||
      ::listen(socket.get(), SOMAXCONN) != 0) {
    throw_errno("listen on " + directory.path(file));
  }
  directory.adopt_file(file);
  return socket;
}

Fd accept_packets(int listener) {
  return Fd(::accept4(listener, nullptr, nullptr, SOCK_NONBLOCK | SOCK_CLOEXEC));
}

Fd connect_for_packets(const Directory& directory, const std::string& file) {
  Fd socket = new_socket();
  if (!call_with_address(::connect, socket, directory.short_path(file))) return {};
  return socket;
}

Transfer send_packet(int socket, std::string_view bytes, int passed) {
  Message message(const_cast<char*>(bytes.data()), bytes.size());
  cmsghdr& rights = *reinterpret_cast<cmsghdr*>(message.control.data());
  rights.cmsg_level = SOL_SOCKET;
  rights.cmsg_type = SCM_RIGHTS;
  rights.cmsg_len = CMSG_LEN(sizeof passed);
  std::memcpy(CMSG_DATA(&rights), &passed, sizeof passed);
  if (passed < 0) message.header.msg_controllen = 0;
  return outcome_of(::sendmsg(socket, &message.header, MSG_NOSIGNAL));
}

Transfer receive_packet(int socket, Packet& packet) {
  std::array<char, kLargestPacket> bytes;
  Message message(bytes.data(), bytes.size());
  ssize_t count = ::recvmsg(socket, &message.header, MSG_CMSG_CLOEXEC);
  // If the other side closed with packets unread, the kernel reports ECONNRESET once, before it
  // delivers the packets that the other side had sent.
  if (count < 0 && errno == ECONNRESET)
    count = ::recvmsg(socket, &message.header, MSG_CMSG_CLOEXEC);
  if (count <= 0) return outcome_of(count);
  int passed = -1;
  if (const cmsghdr* const rights = CMSG_FIRSTHDR(&message.header)) {
    std::memcpy(&passed, CMSG_DATA(rights), sizeof passed);
  }
  packet = {std::string(bytes.data(), static_cast<size_t>(count)), Fd(passed)};
  return Transfer::kDone;
}

}  // namespace xseg
