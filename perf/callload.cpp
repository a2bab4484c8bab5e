// A load for Lua objects, and for the gets/cas loop that they replace. It checks every reply, and
// prints one JSON line.
//
//   callload PORT SECONDS CONNECTIONS DEPTH OBJECTS calls|cas
//
// calls: each connection sends DEPTH gets of quota:addandcheck at a time, on quotas drawn
// uniformly. cas: each connection increments one of the counters by gets and cas, and only
// successes count.
#include <arpa/inet.h>
#include <netinet/tcp.h>
#include <sys/epoll.h>
#include <unistd.h>

#include <array>
#include <chrono>
#include <cstdio>
#include <cstdlib>
#include <random>
#include <string>
#include <vector>

namespace {

using Clock = std::chrono::steady_clock;

[[noreturn]] void fail(const std::string& why) {
  std::fprintf(stderr, "callload: %.200s\n", why.c_str());
  std::exit(1);
}

struct Connection {
  explicit Connection(unsigned long port) : fd(socket(AF_INET, SOCK_STREAM, 0)) {
    const int on = 1;
    sockaddr_in address{AF_INET, htons(static_cast<uint16_t>(port)), {htonl(INADDR_LOOPBACK)}, {}};
    if (connect(fd, reinterpret_cast<sockaddr*>(&address), sizeof address) != 0)
      fail("cannot connect");
    setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on);
  }

  void send(const std::string& text) {
    input.clear();
    if (write(fd, text.data(), text.size()) != std::ssize(text)) fail("cannot write");
  }
  void receive() {
    static std::array<char, 1 << 16> piece;
    const ssize_t count = read(fd, piece.data(), piece.size());
    if (count <= 0) fail("the server closed the connection");
    input.append(piece.data(), static_cast<size_t>(count));
  }
  void ask(const std::string& text, const std::string& ending) {
    send(text);
    while (!input.ends_with("END\r\n") && !input.ends_with("STORED\r\n")) receive();
    if (!input.ends_with(ending)) fail("unexpected reply: " + input);
  }

  int fd;
  std::string input;
  std::string expected;  // The replies to a batch of calls.
  std::string key;       // The counter that the cas loop is on.
};

struct Load {
  std::string draw() { return std::to_string(random() % objects); }

  void begin(Connection& c) {
    if (!makes_calls) return c.send("gets " + (c.key = "counter" + draw()) + "\r\n");
    std::string text;
    c.expected.clear();
    for (unsigned long i = 0; i < depth; ++i) {
      const std::string key = "quota:addandcheck:" + draw();
      text.append("get ").append(key).append("\r\n");
      c.expected.append("VALUE ").append(key).append(" 0 8\r\nQUOTA_OK\r\nEND\r\n");
    }
    c.send(text);
  }

  void go_on(Connection& c) {
    c.receive();
    if (makes_calls) {
      if (!c.expected.starts_with(c.input)) fail("unexpected reply: " + c.input);
      if (c.input.size() < c.expected.size()) return;
      done += depth;
    } else if (c.input.ends_with("END\r\n")) {
      unsigned long cas = 0;
      unsigned long count = 0;
      if (std::sscanf(c.input.c_str(), "VALUE %*s 0 %*u %lu %lu", &cas, &count) != 2)
        fail("unexpected reply: " + c.input);
      const std::string value = std::to_string(count + 1);
      return c.send("cas " + c.key + " 0 0 " + std::to_string(value.size()) + " " +
                    std::to_string(cas) + "\r\n" + value + "\r\n");
    } else if (c.input == "STORED\r\n") {
      ++done;
    } else if (c.input != "EXISTS\r\n") {
      fail("unexpected reply: " + c.input);
    }
    begin(c);
  }

  unsigned long depth;
  unsigned long objects;
  bool makes_calls;
  unsigned long done = 0;
  std::minstd_rand random{std::random_device()()};
};

}  // namespace

int main(int argc, char** argv) {
  if (argc != 7) fail("it takes PORT SECONDS CONNECTIONS DEPTH OBJECTS calls|cas");
  const auto number = [argv](int index) { return std::stoul(argv[index]); };
  Load load{number(4), number(5), std::string(argv[6]) == "calls"};
  std::vector<Connection> connections;
  while (connections.size() < number(3)) connections.emplace_back(number(1));
  for (unsigned long object = 0; object < load.objects; ++object) {
    const std::string name = std::to_string(object);
    if (load.makes_calls) {
      connections[0].ask("get quota:new:" + name + ":1000000000000:month\r\n",
                         "CREATED\r\nEND\r\n");
    } else {
      connections[0].ask("set counter" + name + " 0 0 1\r\n0\r\n", "STORED\r\n");
    }
  }

  const int poller = epoll_create1(0);
  const auto start = Clock::now();
  for (Connection& c : connections) {
    epoll_event event{EPOLLIN, {.ptr = &c}};
    epoll_ctl(poller, EPOLL_CTL_ADD, c.fd, &event);
    load.begin(c);
  }
  std::array<epoll_event, 64> events{};
  for (const auto end = start + std::chrono::seconds(number(2)); Clock::now() < end;) {
    const int ready = epoll_wait(poller, events.data(), events.size(), 0);
    for (int i = 0; i < ready; ++i)
      load.go_on(*static_cast<Connection*>(events[static_cast<size_t>(i)].data.ptr));
  }
  std::printf(
      "{\"per_s\": %.0f}\n",
      static_cast<double>(load.done) / std::chrono::duration<double>(Clock::now() - start).count());
}
