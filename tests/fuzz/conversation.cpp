#include "tests/fuzz/conversation.hpp"

#include <map>

#include "peers/common/items/effect.hpp"
#include "peers/frontend/admin/commands.hpp"
#include "peers/frontend/manifest.hpp"
#include "tests/xseg/test_segment.hpp"
#include "xseg/peer.hpp"
#include "xseg/settings/peer_flags.hpp"

namespace {

using frontend::Action;
using frontend::Codec;
using frontend::CodecOptions;

constexpr xseg::Seconds kNow = 1'700'000'000;
constexpr size_t kLargestValue = 40;

// What the admin commands need around them.
struct Server {
  xseg::Segment segment = xseg::make_test_segment();
  xseg::Binding binding{segment, {.name = "frontend"}, {}};
  xseg::Peer peer;
  xseg::Loop loop{binding, 0, peer};
  frontend::Settings settings{xseg::Config(xseg::with_peer_flags(frontend::manifest()))};
  net::ListenerSet listeners{settings.config, settings.listen_entries};
  frontend::SharedState shared{settings, listeners, 1};
};

class Conversation {
 public:
  explicit Conversation(const CodecOptions& options) : codec_(Codec::make(options, 0)) {}

  std::string run(std::string_view stream, size_t piece) {
    std::vector<char> buffer;
    for (size_t at = 0; at < stream.size(); at += piece) {
      const std::string_view more = stream.substr(at, piece);
      buffer.insert(buffer.end(), more.begin(), more.end());
      buffer.shrink_to_fit();  // So that any read past the input is caught.
      std::string_view input(buffer.data(), buffer.size());
      if (!take_actions(input)) break;
      buffer = std::vector<char>(input.begin(), input.end());
    }
    return std::string(out_.view());
  }

 private:
  struct Item {
    items::ItemState state;
    std::string value;
  };

  // False at a close.
  bool take_actions(std::string_view& input) {
    for (;;) {
      const Action& action = codec_->next(input, kNow);
      const Action::Kind kind = action.kind;
      if (kind == Action::Kind::kReply || kind == Action::Kind::kClose) out_.append(action.text);
      if (kind == Action::Kind::kRequest) execute(action);
      if (kind == Action::Kind::kAdmin) run_admin(action);
      if (kind == Action::Kind::kLogin)
        out_.append(codec_->finish_login(action.command.value == "pw"));
      if (kind == Action::Kind::kIncomplete || kind == Action::Kind::kClose)
        return kind != Action::Kind::kClose;
    }
  }

  void execute(const Action& action) {
    const xseg::Command& command = action.command;
    // What the transport and cached rely on.
    const bool needs_key = has_key(command.op) || command.op == xseg::Op::kFlushPrefix;
    assert(needs_key != command.key.empty() && command.key.size() <= xseg::limits::kKeyBytes);
    assert(command.value.size() <= kLargestValue);
    const std::string key(command.key);
    const bool exists = items_.contains(key);
    Item old = exists ? items_[key] : Item{};
    old.state.value_start = old.value;
    const items::Effect effect =
        items::effect_of(command, exists ? &old.state : nullptr, kLargestValue);
    if (effect.change == items::Change::kErase) items_.erase(key);
    if (effect.change == items::Change::kAmend || effect.change == items::Change::kInvalidate) {
      items_[key].state.marks = effect.marks;
    }
    if (effect.change == items::Change::kStore) {
      const std::string kept = effect.old_value == items::OldValue::kDropped ? "" : old.value;
      items_[key] = {{effect.flags, effect.expiry, ++cas_, effect.value_size, {}, effect.marks},
                     kept + std::string(effect.new_bytes(command))};
      assert(items_[key].value.size() == effect.value_size);
    }
    const xseg::Result result{effect.status,
                              old.value,
                              UINT32_MAX,
                              UINT64_MAX,
                              effect.number,
                              old.state.expiry,
                              0,
                              static_cast<uint8_t>(old.state.marks | effect.outcome)};
    const frontend::ReplyRest rest =
        codec_->encode(out_, {action.format, command.op, key, action.text, result, kNow});
    out_.append(rest.value);
    out_.append(rest.tail);
  }

  // These replies hold times, so they are not compared.
  void run_admin(const Action& action) {
    static Server server;
    frontend::AdminStep step = frontend::admin::run({server.shared, server.loop}, action.text);
    if (step.query && !step.query->topic.empty())
      step = step.next({.status = xseg::Status::kOk, .value = "items 1\n"});
    bytes::ByteBuffer ignored;
    codec_->encode(ignored, action.format, step.reply);
  }

  std::unique_ptr<Codec> codec_;
  std::map<std::string, Item> items_;
  uint64_t cas_ = 0;
  bytes::ByteBuffer out_;
};

}  // namespace

void fuzz_conversation(net::Dialect dialect, std::string_view bytes) {
  if (bytes.empty()) return;
  const auto choice = static_cast<unsigned char>(bytes.front());
  bytes.remove_prefix(1);
  const CodecOptions options{kLargestValue, dialect, choice % 8 == 0, choice % 8 != 1};
  if (Conversation(options).run(bytes, bytes.size()) !=
      Conversation(options).run(bytes, 1 + choice / 8))
    std::abort();
}
