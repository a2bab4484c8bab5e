// A Server by the text protocol.

#include <fmt/format.h>

#include "peers/common/bytes/base64.hpp"
#include "peers/common/memcached/client/commands.hpp"
#include "peers/common/memcached/words.hpp"
#include "tools/cli/server.hpp"
#include "tools/transfer/batch.hpp"
#include "tools/transfer/key_list.hpp"
#include "xseg/command_line.hpp"

namespace skerry::cli {
namespace {

using memcached::client::is_plain_key;
using memcached::client::Reply;

// A key as a meta command has it: its word, and the flag that goes with that.
struct MetaKey {
  explicit MetaKey(std::string_view key) : word(key) {
    if (is_plain_key(key)) return;
    if (!transfer::can_be_encoded(key))
      throw xseg::UsageError("a key with a space, a line end or a zero byte has at most 186 bytes");
    word = bytes::to_base64(key);
    flag = " b";
  }

  std::string word;
  std::string_view flag;
};

class TextServer final : public Server {
 public:
  TextServer(const memcached::blocking::ConnectOptions& options, transfer::Waiter& waiter)
      : client_(options, waiter), waiter_(waiter) {}

  const memcached::blocking::Connection& connection() const override { return client_; }

  // Where it can, this avoids `mg`, which takes the right to refresh a stale item.
  std::optional<std::string> get(std::string_view key) override {
    const bool is_plain = is_plain_key(key);
    client_.send_line(is_plain ? fmt::format("get {}", key)
                               : fmt::format("mg {} b v", MetaKey(key).word));
    const Reply reply = is_plain ? expect({"VALUE", "END"}) : expect({"VA", "EN"});
    if (!reply.code.starts_with("VA")) return std::nullopt;
    std::string value(reply.value);
    if (is_plain) expect({"END"});
    return value;
  }

  void set(std::string_view key, std::string_view value, uint32_t flags,
           uint32_t exptime) override {
    const MetaKey meta(key);
    client_.send_line(
        fmt::format("ms {} {}{} F{} T{}", meta.word, value.size(), meta.flag, flags, exptime));
    client_.send_line(value);
    if (expect({"HD", "NS"}).code == "NS")
      throw xseg::Error("{} did not store the item", client_.name());
  }

  bool remove(std::string_view key) override {
    const MetaKey meta(key);
    client_.send_line(fmt::format("md {}{}", meta.word, meta.flag));
    return expect({"HD", "NF"}).code == "HD";
  }

  void scan(std::string_view prefix, const std::function<void(std::string_view)>& visit) override {
    const auto scope =
        transfer::is_ring_node(client_) ? transfer::Scope::kWholeRing : transfer::Scope::kServer;
    transfer::KeyFile keys;
    char no_details = 0;
    const auto keep = [&](const items::ScannedItem& /*item*/, std::string_view key) {
      if (key.starts_with(prefix)) keys.add(key, no_details);
    };
    transfer::visit_keys(client_, scope, waiter_, keep, [] {});
    keys.rewind();
    for (std::string key; keys.next(key, no_details);) visit(key);
  }

  void flush_prefix(std::string_view prefix) override {
    if (!is_plain_key(prefix))
      throw xseg::UsageError(
          "flush_prefix takes no prefix with a space, a line end or a zero byte");
    client_.send_line(fmt::format("flush_prefix {}", prefix));
    const Reply reply = client_.receive_reply();
    if (reply.line == "ERROR") {
      throw xseg::Error(
          "{} has no flush_prefix, which is Skerry's own command. Use scan, and delete the keys "
          "that it lists.",
          client_.name());
    }
    require(reply, {"OK"});
  }

  Statistics stats(std::string_view group) override {
    client_.send_line(group.empty() ? "stats" : fmt::format("stats {}", group));
    for (Statistics all;;) {
      const Reply reply = client_.receive_reply();
      if (reply.line == "ERROR")
        throw xseg::Error("{} has no stats {}", client_.name(), xseg::quoted(group));
      if (reply.code == "END" || reply.code == "OK" || reply.code == "RESET") return all;
      std::string_view rest = require(reply, {"STAT", "ITEM", "PREFIX"}).rest;
      const std::string_view name = memcached::take_word(rest);
      all.emplace_back(name, rest);
    }
  }

 private:
  using Codes = std::initializer_list<std::string_view>;

  Reply expect(Codes codes) { return require(client_.receive_reply(), codes); }

  Reply require(const Reply& reply, Codes codes) {
    if (reply.is_error()) throw xseg::Error("{} says {}", client_.name(), xseg::quoted(reply.line));
    if (std::ranges::count(codes, reply.code) == 0) client_.throw_unexpected(reply.line);
    return reply;
  }

  transfer::Client client_;
  transfer::Waiter& waiter_;
};

}  // namespace

std::unique_ptr<Server> connect_by_text(const memcached::blocking::ConnectOptions& options,
                                        memcached::blocking::Waiter& waiter) {
  return std::make_unique<TextServer>(options, waiter);
}

}  // namespace skerry::cli
