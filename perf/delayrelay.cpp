// Relays TCP connections on loopback, as a network with a fixed delay would.
//
//   delayrelay MICROSECONDS PORT TARGET [PORT TARGET]...
//
// Bytes pass at once until SIGUSR1 comes. From then on they take MICROSECONDS in each direction.
#include <arpa/inet.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <sys/prctl.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <chrono>
#include <csignal>
#include <cstdio>
#include <cstdlib>
#include <deque>
#include <memory>
#include <string>
#include <vector>

namespace {

using Clock = std::chrono::steady_clock;

struct Socket {
  explicit Socket(int descriptor) : fd(descriptor) {
    const int on = 1;
    setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on);
  }
  Socket(const Socket&) = delete;
  Socket& operator=(const Socket&) = delete;
  ~Socket() { close(fd); }

  const int fd;
};

struct Listener {
  int fd;
  sockaddr_in target;
};

// One direction of a connection. The sockets close once neither direction nor a chunk holds them.
struct Direction {
  std::shared_ptr<Socket> from, to;
};

struct Chunk {
  Clock::time_point due;
  std::shared_ptr<Socket> to;
  std::string bytes;  // Empty at the end of the stream.
};

volatile std::sig_atomic_t is_delaying = 0;

sockaddr_in address_of(const char* port) {
  return {AF_INET, htons(uint16_t(std::strtoul(port, nullptr, 10))), {htonl(INADDR_LOOPBACK)}, {}};
}

Listener listen_on(const char* port, const char* target) {
  const sockaddr_in address = address_of(port);
  const int fd = socket(AF_INET, SOCK_STREAM, 0), on = 1;
  setsockopt(fd, SOL_SOCKET, SO_REUSEADDR, &on, sizeof on);
  if (bind(fd, reinterpret_cast<const sockaddr*>(&address), sizeof address) != 0 ||
      listen(fd, SOMAXCONN) != 0) {
    std::perror("delayrelay: cannot listen");
    std::exit(1);
  }
  return {fd, address_of(target)};
}

void accept_from(const Listener& listener, std::vector<Direction>& directions) {
  const auto near = std::make_shared<Socket>(accept(listener.fd, nullptr, nullptr));
  const auto far = std::make_shared<Socket>(socket(AF_INET, SOCK_STREAM, 0));
  const auto* const target = reinterpret_cast<const sockaddr*>(&listener.target);
  if (connect(far->fd, target, sizeof listener.target) != 0) return;
  directions.push_back({near, far});
  directions.push_back({far, near});
}

// Blocks while the socket is full. The light loads that this relay is meant for never fill one.
void deliver(const Chunk& chunk) {
  const bool has_sent = send(chunk.to->fd, chunk.bytes.data(), chunk.bytes.size(), MSG_NOSIGNAL) ==
                        ssize_t(chunk.bytes.size());
  if (chunk.bytes.empty() || !has_sent) shutdown(chunk.to->fd, SHUT_WR);
}

}  // namespace

int main(int argc, char** argv) {
  if (argc < 4 || argc % 2 != 0) {
    std::fputs("usage: delayrelay MICROSECONDS PORT TARGET [PORT TARGET]...\n", stderr);
    return 1;
  }
  const std::chrono::microseconds delay(std::strtol(argv[1], nullptr, 10));
  std::signal(SIGUSR1, [](int) { is_delaying = 1; });
  prctl(PR_SET_TIMERSLACK, 1);
  std::vector<Listener> listeners;
  for (int i = 2; i < argc; i += 2) listeners.push_back(listen_on(argv[i], argv[i + 1]));

  std::vector<Direction> directions;
  std::deque<Chunk> chunks;
  std::vector<pollfd> watched;
  std::array<char, 1 << 16> buffer;
  for (;;) {
    for (; !chunks.empty() && chunks.front().due <= Clock::now(); chunks.pop_front()) {
      deliver(chunks.front());
    }
    watched.clear();
    for (const Listener& listener : listeners) watched.push_back({listener.fd, POLLIN, 0});
    for (const Direction& direction : directions)
      watched.push_back({direction.from->fd, POLLIN, 0});
    const long wait_ns = chunks.empty() ? 0 : (chunks.front().due - Clock::now()).count();
    const timespec wait{0, std::clamp(wait_ns, 0L, 999'999'999L)};
    if (ppoll(watched.data(), watched.size(), chunks.empty() ? nullptr : &wait, nullptr) <= 0)
      continue;

    const Clock::time_point due = Clock::now() + delay * is_delaying;
    for (size_t i = 0; i < watched.size(); ++i) {
      if (watched[i].revents == 0) continue;
      if (i < listeners.size()) {
        accept_from(listeners[i], directions);
        continue;
      }
      Direction& direction = directions[i - listeners.size()];
      const ssize_t count = read(direction.from->fd, buffer.data(), buffer.size());
      chunks.push_back({due, direction.to, {buffer.data(), size_t(std::max<ssize_t>(count, 0))}});
      if (count <= 0) direction = {};
    }
    std::erase_if(directions, [](const Direction& direction) { return !direction.from; });
  }
}
