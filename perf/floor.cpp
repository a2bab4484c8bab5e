// The least that any server can do for mcload's text commands: one epoll wait, one read and one
// write. It stores nothing, and computes each value from its key as mcload does. So its speed is
// the kernel's limit for that load. It listens on loopback.
//
//   floor PORT VALUE_BYTES
#include <arpa/inet.h>
#include <netinet/tcp.h>
#include <sys/epoll.h>
#include <unistd.h>

#include <array>
#include <cstdio>
#include <cstdlib>
#include <span>
#include <string>
#include <string_view>
#include <unordered_map>

namespace {

constexpr size_t kKeySize = 16;
constexpr size_t kValueStarts = 4093;  // A value is the part of one pattern that its key chooses.

int checked(int result, const char* action) {
  if (result >= 0) return result;
  std::perror(action);
  std::exit(EXIT_FAILURE);
}

class Responder {
 public:
  explicit Responder(size_t value_size)
      : value_size_(value_size), after_key_(" 0 " + std::to_string(value_size) + "\r\n") {
    for (uint64_t state = 88172645463325252ULL; pattern_.size() < value_size + kValueStarts;) {
      state ^= state << 13;
      state ^= state >> 7;
      state ^= state << 17;
      pattern_ += static_cast<char>('!' + state % 90);
    }
  }

  // Removes the whole commands from `input`, and returns their replies.
  const std::string& answer(std::string_view& input) {
    out_.clear();
    for (size_t end = 0; (end = input.find('\n')) != std::string_view::npos;) {
      const bool is_set = input.front() == 's';
      const size_t size = end + 1 + (is_set ? value_size_ + 2 : 0);
      if (input.size() < size) break;
      for (size_t at = 4; !is_set && at + kKeySize < end; at += kKeySize + 1)
        add_value(input.substr(at, kKeySize));
      out_ += is_set ? "STORED\r\n" : "END\r\n";
      input.remove_prefix(size);
    }
    return out_;
  }

 private:
  void add_value(std::string_view key) {
    uint64_t number = 0;
    for (const char digit : key.substr(8))
      number = number << 4 | static_cast<uint64_t>(digit - 'a');
    out_.append("VALUE ").append(key).append(after_key_);
    out_.append(pattern_, number % kValueStarts, value_size_).append("\r\n");
  }

  size_t value_size_;
  std::string after_key_;
  std::string pattern_;
  std::string out_;
};

}  // namespace

int main(int argc, char** argv) {
  if (argc != 3) return std::fputs("usage: floor PORT VALUE_BYTES\n", stderr), EXIT_FAILURE;
  Responder responder(std::strtoull(argv[2], nullptr, 10));
  const int listener = checked(::socket(AF_INET, SOCK_STREAM, 0), "socket");
  const int poller = checked(::epoll_create1(0), "epoll_create1");
  const int on = 1;
  ::setsockopt(listener, SOL_SOCKET, SO_REUSEADDR, &on, sizeof on);
  const auto port = static_cast<uint16_t>(std::strtoul(argv[1], nullptr, 10));
  const sockaddr_in address{AF_INET, htons(port), {htonl(INADDR_LOOPBACK)}, {}};
  checked(::bind(listener, reinterpret_cast<const sockaddr*>(&address), sizeof address), "bind");
  checked(::listen(listener, 1024), "listen");
  const auto watch = [poller](int fd) {
    epoll_event event{EPOLLIN, {.fd = fd}};
    checked(::epoll_ctl(poller, EPOLL_CTL_ADD, fd, &event), "epoll_ctl");
  };
  watch(listener);

  std::unordered_map<int, std::string> unanswered;
  std::string buffer(size_t{1} << 20, '\0');
  for (std::array<epoll_event, 256> events{};;) {
    const int ready = checked(::epoll_wait(poller, events.data(), events.size(), -1), "epoll_wait");
    for (const epoll_event& event : std::span(events).first(static_cast<size_t>(ready))) {
      const int fd = event.data.fd;
      if (fd == listener) {
        const int client = checked(::accept(listener, nullptr, nullptr), "accept");
        ::setsockopt(client, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on);
        watch(client);
      } else if (const ssize_t count = ::read(fd, buffer.data(), buffer.size()); count > 0) {
        std::string& held = unanswered[fd];
        std::string_view input(buffer.data(), static_cast<size_t>(count));
        if (!held.empty()) input = held.append(input);
        const std::string& replies = responder.answer(input);
        held = std::string(input);
        if (!replies.empty()) ::send(fd, replies.data(), replies.size(), MSG_NOSIGNAL);
      } else {
        unanswered.erase(fd);
        ::close(fd);
      }
    }
  }
}
