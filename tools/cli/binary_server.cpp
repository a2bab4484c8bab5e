// A Server by the binary protocol, which is the only one that has SASL.

#include <array>

#include <fmt/format.h>

#include "peers/common/bytes/layout.hpp"
#include "peers/common/memcached/binary_header.hpp"
#include "tools/cli/server.hpp"
#include "xseg/limits.hpp"

namespace skerry::cli {
namespace {

using memcached::binary::Header;
using memcached::blocking::LoginError;

enum class Opcode : uint8_t {
  kGet = 0x00,
  kSet = 0x01,
  kDelete = 0x04,
  kStat = 0x10,
  kListMechanisms = 0x20,
  kLogin = 0x21,
};

constexpr uint16_t kNotFoundStatus = 0x01;
constexpr uint16_t kUnknownCommandStatus = 0x81;

class BinaryServer final : public Server, private memcached::blocking::Connection {
 public:
  BinaryServer(const memcached::blocking::ConnectOptions& options,
               memcached::blocking::Waiter& waiter)
      : Connection(options, waiter) {
    open([this] { log_in(); });
  }

  const Connection& connection() const override { return *this; }

  std::optional<std::string> get(std::string_view key) override {
    const Packet reply = ask(Opcode::kGet, key);
    if (reply.status == kNotFoundStatus) return std::nullopt;
    return std::string(require_success(reply).value);
  }

  void set(std::string_view key, std::string_view value, uint32_t flags,
           uint32_t exptime) override {
    const std::array<memcached::binary::Be32, 2> extras{flags, exptime};
    require_success(ask(Opcode::kSet, key, value, bytes::bytes_of(extras)));
  }

  bool remove(std::string_view key) override {
    const Packet reply = ask(Opcode::kDelete, key);
    if (reply.status != kNotFoundStatus) require_success(reply);
    return reply.status != kNotFoundStatus;
  }

  void scan(std::string_view /*prefix*/,
            const std::function<void(std::string_view)>& /*visit*/) override {
    throw_text_only("scan");
  }
  void flush_prefix(std::string_view /*prefix*/) override { throw_text_only("flush_prefix"); }

  Statistics stats(std::string_view group) override {
    Packet reply = ask(Opcode::kStat, group);
    if (reply.status == kNotFoundStatus)
      throw xseg::Error("{} has no stats {}", name(), xseg::quoted(group));
    Statistics all;
    for (; !require_success(reply).key.empty(); reply = receive(Opcode::kStat))
      all.emplace_back(reply.key, reply.value);
    return all;
  }

 private:
  // The views are valid until the next packet is received.
  struct Packet {
    uint16_t status;
    std::string_view key;
    std::string_view value;
  };

  // The password is sent only once the server has shown that it takes one.
  void log_in() {
    const Packet mechanisms = ask(Opcode::kListMechanisms, {});
    if (mechanisms.status == kUnknownCommandStatus)
      throw xseg::Error("{} was not started with -S. Leave out --sasl.", name());
    if (require_success(mechanisms).value.find("PLAIN") == std::string_view::npos) {
      throw xseg::Error("{} offers the SASL mechanisms {}, and not PLAIN", name(),
                        xseg::quoted(mechanisms.value.substr(0, 200)));
    }
    if (login().empty()) throw LoginError(name() + " wants a login, and none was given");
    std::string message = '\0' + login();  // PLAIN's is "authzid\0user\0password" (RFC 4616).
    message[message.find(' ')] = '\0';
    if (ask(Opcode::kLogin, "PLAIN", message).status != 0)
      throw LoginError(name() + " refused the login");
  }

  Packet ask(Opcode opcode, std::string_view key, std::string_view value = {},
             std::string_view extras = {}) {
    Header header{};
    header.magic = memcached::binary::kRequestMagic;
    header.opcode = static_cast<uint8_t>(opcode);
    header.key_size = static_cast<uint16_t>(key.size());
    header.extras_size = static_cast<uint8_t>(extras.size());
    header.body_size = static_cast<uint32_t>(extras.size() + key.size() + value.size());
    for (const std::string_view part : {bytes::bytes_of(header), extras, key, value}) {
      if (!part.empty()) output().append(part);
    }
    // A server may refuse a large value before it has all of it.
    while (!output().empty()) transfer(0);
    return receive(opcode);
  }

  Packet receive(Opcode opcode) {
    while (input().size() < sizeof(Header)) {
      if (!input().empty()) check_magic();
      transfer(0);
    }
    check_magic();
    const auto header = bytes::read<Header>(input().view());
    const size_t key_at = sizeof header + header.extras_size;
    const size_t value_at = key_at + header.key_size;
    const size_t size = sizeof header + header.body_size;
    if (header.opcode != static_cast<uint8_t>(opcode) || size < value_at ||
        size - value_at > xseg::limits::kValueBytes) {
      throw_unexpected(input().view());
    }
    while (input().size() < size) transfer(size);
    const std::string_view packet = input().view().substr(0, size);
    input().consume(size);
    return {header.status, packet.substr(key_at, header.key_size), packet.substr(value_at)};
  }

  void check_magic() {
    if (static_cast<uint8_t>(input().view().front()) != memcached::binary::kReplyMagic)
      throw_unexpected(input().view());
  }

  Packet require_success(const Packet& reply) const {
    if (reply.status == 0) return reply;
    throw xseg::Error("{} says {}", name(), xseg::quoted(reply.value.substr(0, 200)));
  }

  [[noreturn]] static void throw_text_only(std::string_view command) {
    throw xseg::Error(
        "SASL needs the binary protocol, which has no {}. Skerry takes the same login without "
        "--sasl at an address of -l that starts with proto[ascii]:",
        command);
  }
};

}  // namespace

std::unique_ptr<Server> connect_by_sasl(const memcached::blocking::ConnectOptions& options,
                                        memcached::blocking::Waiter& waiter) {
  return std::make_unique<BinaryServer>(options, waiter);
}

}  // namespace skerry::cli
