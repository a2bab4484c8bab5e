#include "xseg/client.hpp"

#include "xseg/peer.hpp"
#include "xseg/routes.hpp"
#include "xseg/tables.hpp"

namespace xseg {
namespace {

// If a server is killed as a whole, nobody is left to mark its cache as dead. So a client asks the
// kernel this often, which is far less than the time that a new server takes to start.
constexpr int64_t kBetweenLivenessChecksNs = 1'000'000;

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
                 std::min<std::chrono::microseconds>(options.timeout, limits::kLongestTimeout),
             .reads_directly = options.reads_directly && !options.only_asks}),
        own_loop_(binding_, 0, *this) {
    binding_.set_phase(RunPhase::kServing);
    own_loop_.endpoint().park();
  }

  bool start(const Command& command, uint32_t tag, RoomOffer room) {
    if (command.op == Op::kRead) room.bytes = command.length;
    const Status fault = fault_of(command, room.bytes);
    is_clock_fresh_ = !std::exchange(has_begun_, true);
    if (is_clock_fresh_) own_loop_.begin();
    if (fault == Status::kOk && room.ticket == 0 && may_read_directly(command))
      return queue_read(command, tag, room.bytes);
    if (fault == Status::kOk) return send_queued_reads() && send(command, tag, room);
    if (fault == Status::kTooLarge && command.op == Op::kSet)
      return send_queued_reads() && send(delete_for_refused(command), tag, {});
    refused_.emplace_back(tag, fault);
    return true;
  }

  void collect(const OnReply& on_reply) {
    on_reply_ = &on_reply;
    if (!std::exchange(has_begun_, true)) own_loop_.begin();
    has_had_reply_ = !refused_.empty();
    for (const auto& [tag, status] : std::exchange(refused_, {})) on_reply(tag, {.status = status});
    if (!reads_.empty()) run_queued_reads();
    own_loop_.run_until([this] { return has_had_reply_ || in_flight_ == 0; });
    has_begun_ = false;
    on_reply_ = nullptr;
  }

 private:
  friend class Client;

  // A get that waits for `collect`, so that the cache misses of a batch overlap.
  struct QueuedRead {
    QueuedRead(const Command& command, KeyHash hash, uint32_t its_tag, size_t its_room)
        : get(command, hash), tag(its_tag), room(its_room) {
      command.key.copy(key.data(), key.size());
    }
    const DirectGet& with_own_key() {
      get.key = {key.data(), get.key.size()};
      return get;
    }

    DirectGet get;
    uint32_t tag;
    size_t room;
    std::array<char, limits::kKeyBytes> key;
  };

  const DirectReader& direct_reader() { return own_loop_.endpoint().direct_reader(); }

  bool may_read_directly(const Command& command) {
    return in_flight_ == 0 && binding_.reads_directly() && command.value.empty() &&
           direct_reader().answers(command) != DirectReader::Answers::kNothing;
  }

  bool queue_read(const Command& command, uint32_t tag, size_t room) {
    if (reads_.size() - next_read_ == limits::kPoolSlots) return false;
    reads_.emplace_back(command, segment_.hash(command.key), tag, room);
    return true;
  }

  // Answers the reads that are queued now. From the first that needs a request on, all are sent as
  // requests, so that they stay in order.
  void run_queued_reads() {
    const int64_t now_ns = is_clock_fresh_ ? own_loop_.now_ns() : segment_.now_ns();
    if (now_ns >= next_liveness_check_ns_) {
      next_liveness_check_ns_ = now_ns + kBetweenLivenessChecksNs;
      if (!direct_reader().is_source_alive()) segment_.mark_dead_runs();
    }
    const size_t end = reads_.size();
    for (size_t prefetched = next_read_; next_read_ < end && in_flight_ == 0;) {
      if (prefetched == next_read_) {
        const std::span rest(&reads_[next_read_], end - next_read_);
        const xtypes::LookupGroup group(rest, [](const QueuedRead& read) { return read.get.hash; });
        direct_reader().prefetch(group);
        prefetched += group.size();
      }
      QueuedRead& read = reads_[next_read_];
      const Result result =
          own_loop_.endpoint().read_directly(read.with_own_key(), read.room, 0, now_ns);
      if (result.status == Status::kPending) break;
      ++next_read_;
      has_had_reply_ = true;
      (*on_reply_)(read.tag, result);
    }
    if (next_read_ < end) send_queued_reads();
    reads_.erase(reads_.begin(),
                 reads_.begin() + static_cast<ptrdiff_t>(std::exchange(next_read_, 0)));
  }

  // Returns false if the pool has no room for all of them.
  bool send_queued_reads() {
    for (; next_read_ < reads_.size(); ++next_read_) {
      QueuedRead& read = reads_[next_read_];
      if (!send(read.with_own_key().command(), read.tag, {read.room})) return false;
    }
    return true;
  }

  bool send(const Command& command, uint32_t tag, RoomOffer room) {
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
  std::vector<QueuedRead> reads_;
  size_t next_read_ = 0;  // Those before it have been answered or sent.
  int64_t next_liveness_check_ns_ = 0;
  bool is_clock_fresh_ = false;  // The loop's clock was read in the last `submit`.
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

size_t Client::in_flight() const {
  return impl_->in_flight_ + impl_->refused_.size() + impl_->reads_.size() - impl_->next_read_;
}

}  // namespace xseg
