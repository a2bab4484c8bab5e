#include "xseg/client.hpp"

#include "xseg/peer.hpp"
#include "xseg/routes.hpp"
#include "xseg/tables.hpp"

namespace xseg {
namespace {

// Returns the port that has this trait and its default name, which is that of its kind; or kNone.
PortId default_port_with(Control& control, Trait trait) {
  PortId found = PortId::kNone;
  for_each_port(control, [&](PortId id, const PortRecord& port) {
    if (port.latest.has(trait) && port.name.view() == port.latest.kind.view()) found = id;
  });
  return found;
}

std::string usual_target(Control& control) {
  const PortId entry = default_port_with(control, kServesClients);
  PortId target = entry == PortId::kNone ? entry : Routes(control)[entry].next;
  if (target == PortId::kNone) target = default_port_with(control, kCachesItems);
  if (target != PortId::kNone) return std::string(control[target].name.view());
  throw Error("the segment has no default port to send to. Start its cache, or name a target.");
}

}  // namespace

// A peer whose loop runs only inside the client's calls.
class Client::Impl final : public Peer {
 public:
  Impl(const std::string& name, const Options& options)
      : segment_(Segment::open(name)),
        largest_value_(std::min(options.largest_value != 0 ? options.largest_value
                                                           : largest_value_on(segment_.control()),
                                limits::kValueBytes)),
        binding_(
            segment_,
            {.next = options.target.empty() ? usual_target(segment_.control()) : options.target},
            {.kind = "client",
             .traits = options.only_asks ? kOnlyAsks : kNeedsNext,
             .largest_value = largest_value_,
             .request_timeout =
                 std::min<std::chrono::microseconds>(options.timeout, limits::kLongestTimeout)}),
        own_loop_(binding_, 0, *this) {
    binding_.set_phase(RunPhase::kServing);
    own_loop_.endpoint().park();
  }

  bool start(const Command& command, uint32_t tag, RoomOffer room) {
    if (command.op == Op::kRead) room.bytes = command.length;
    const Status fault = fault_of(command, room.bytes);
    if (fault == Status::kOk) return send(command, tag, room);
    if (fault == Status::kTooLarge && command.op == Op::kSet)
      return send(delete_for_refused(command), tag, {});
    refused_.emplace_back(tag, fault);
    return true;
  }

  void collect(const OnReply& on_reply) {
    on_reply_ = &on_reply;
    has_had_reply_ = !refused_.empty();
    for (const auto& [tag, status] : std::exchange(refused_, {})) on_reply(tag, {.status = status});
    if (!std::exchange(has_begun_, true)) own_loop_.begin();
    own_loop_.run_until([this] { return has_had_reply_ || in_flight_ == 0; });
    has_begun_ = false;
    on_reply_ = nullptr;
  }

 private:
  friend class Client;

  bool send(const Command& command, uint32_t tag, RoomOffer room) {
    if (!std::exchange(has_begun_, true)) own_loop_.begin();
    const KeyHash hash = has_key(command.op) ? segment_.hash(command.key) : KeyHash{};
    const Submission submission{
        .command = command, .hash = hash, .room = room.bytes, .tag = tag, .ticket = room.ticket};
    if (!submit(submission)) return false;
    ++in_flight_;
    return true;
  }

  Status fault_of(const Command& command, size_t room) const {
    if (!is_known(command.op) || command.key.size() > limits::kKeyBytes ||
        (has_key(command.op) && command.key.empty())) {
      return Status::kMalformed;
    }
    return std::max(command.value.size(), room) > largest_value_ ? Status::kTooLarge : Status::kOk;
  }

  void on_reply(const Request& reply) override {
    --in_flight_;
    has_had_reply_ = true;
    if (reply.op() == Op::kGet || !reply.command().has(kForRefusedSet))
      return (*on_reply_)(reply.tag(), reply.result());
    (*on_reply_)(reply.tag(), {.status = status_of_refused_set(reply.result().status)});
  }

  Segment segment_;
  size_t largest_value_;
  Binding binding_;
  Loop own_loop_;
  size_t in_flight_ = 0;
  std::vector<std::pair<uint32_t, Status>> refused_;
  bool has_begun_ = false;
  bool has_had_reply_ = false;
  const OnReply* on_reply_ = nullptr;  // During `collect`.
};

Client::Client(const std::string& segment) : Client(segment, {}) {}

Client::Client(const std::string& segment, const Options& options)
    : impl_(std::make_unique<Impl>(segment, options)) {}

Client::Client(Client&&) noexcept = default;
Client& Client::operator=(Client&&) noexcept = default;
Client::~Client() = default;

Seconds Client::now() const { return impl_->segment_.now(); }

bool Client::submit(const Command& command, uint32_t tag, size_t room, uint64_t ticket) {
  return impl_->start(command, tag, {room, ticket});
}

void Client::collect(const OnReply& on_reply) { impl_->collect(on_reply); }

size_t Client::largest_value() const { return impl_->largest_value_; }

size_t Client::in_flight() const { return impl_->in_flight_ + impl_->refused_.size(); }

}  // namespace xseg
