#pragma once

#include <cassert>
#include <cstring>
#include <functional>
#include <optional>
#include <span>
#include <utility>

#include "xseg/layout/slot.hpp"

namespace xseg {

// A handle on a request that this thread holds. Pass it to `respond` or `forward` exactly once, at
// any later time, on this thread. The views that it returns are valid until then.
class Request {
 public:
  Request(Request&& other) noexcept
      : slot_(std::exchange(other.slot_, nullptr)), value_(other.value_) {}
  Request& operator=(Request&& other) noexcept {
    assert(slot_ == nullptr);
    slot_ = std::exchange(other.slot_, nullptr);
    value_ = other.value_;
    return *this;
  }

  Op op() const { return slot_->op; }
  // Returns the traits that the originator set, so they are right even for an op that this peer
  // does not know.
  OpTraits traits() const { return slot_->traits; }
  bool writes() const { return traits().has(OpTraits::kWrites); }
  bool is_on_item() const { return traits().is_on_item(); }
  bool is_plain_get() const { return op() == Op::kGet && options() == 0; }
  KeyHash hash() const { return slot_->hash; }
  // Returns the key, or the topic of a control request.
  std::string_view key() const { return slot_->key(); }
  // Returns an even number that no other request in flight has.
  uintptr_t id() const { return reinterpret_cast<uintptr_t>(slot_); }
  // These return the fields that the request was submitted with. See Submission and Command.
  uint32_t stream() const { return slot_->stream; }
  uint32_t tag() const { return slot_->tag; }
  uint64_t ticket() const { return slot_->ticket; }
  uint64_t fencing_token() const { return slot_->fencing_token; }
  uint16_t link() const { return slot_->link; }
  Traffic traffic() const { return slot_->traffic; }

  // Returns the request's value. A reply that has a value overwrites these bytes.
  std::string_view value() const { return {value_, slot_->value_size}; }
  // Returns the command of a request on items or objects.
  Command command() const {
    Command command = command_of(op(), traits().family(), key(), value(), slot_->payload());
    command.link = link();
    command.traffic = traffic();
    return command;
  }
  // Returns a copy of the payload's bytes, for any family of ops.
  Payload payload() const { return Payload(slot_->payload()); }
  // Returns the payload as its family's struct.
  template <typename Fields>
  Fields payload_as() const {
    return Payload::read<Fields>(slot_->payload());
  }

  // Call this before a read changes anything, so that it is never run twice.
  void forbid_repeat() {
    slot_->repeatable = false;
    order_stores();  // Before the change, in case this process is killed.
  }
  // Adds an option to a request on items or objects, before it is forwarded. The option must not
  // change what the command does.
  void add_option(Option option) { set_options(options() | option); }
  // Removes an option from a request on items or objects, before it is forwarded.
  void remove_option(Option option) { set_options(options() & ~option); }
  // Sets the link and the fencing token. Call it before forwarding by Way::kRemote.
  void address(uint16_t link, uint64_t fencing_token) {
    slot_->link = link;
    slot_->fencing_token = fencing_token;
  }
  // Returns whether the request came from another host with a fencing token that no peer has
  // checked yet. Such a request must not be served.
  bool is_unchecked() const { return slot_->is_unchecked; }
  // Records that this peer has checked the request's fencing token.
  void mark_checked() { slot_->is_unchecked = false; }
  // Call this before forwarding, if the reply is not valid until this peer has seen it. If this
  // peer dies first, the reply is discarded, as if the peer had died holding the request. Any
  // number of peers on a route may call it.
  void reserve_judgement() { slot_->validators |= static_cast<uint8_t>(1U << (slot_->hops - 1U)); }
  // Returns the space for the reply's value. It overlaps the request's value.
  std::span<char> room() const { return {value_, slot_->room}; }

  // Returns the reply. Call it only after the request has been answered.
  Result result() const {
    return {.status = slot_->status,
            .value = {value_, slot_->reply_value_size},
            .flags = slot_->flags,
            .cas = slot_->cas,
            .number = slot_->number,
            .expiry = slot_->expiry,
            .last_access = slot_->last_access,
            .marks = slot_->marks,
            .ticket = slot_->ticket};
  }
  // Discards any reply, so that the request can be forwarded again. The reply must not have
  // overwritten a value of the request's.
  void reopen() { slot_->status = Status::kPending; }

 private:
  friend class Endpoint;

  Request(Slot& slot, char* value) : slot_(&slot), value_(value) {}
  uint32_t options() const {
    uint32_t options = 0;
    std::memcpy(&options, slot_->data.data(), sizeof options);
    return options;
  }
  void set_options(uint32_t options) { std::memcpy(slot_->data.data(), &options, sizeof options); }
  Slot& take_slot() { return *std::exchange(slot_, nullptr); }

  Slot* slot_;
  char* value_;
};

// A pool limits how much each class of buffers may take. See Pool::can_spare.
enum class BufferClass : uint8_t {
  kSmall,  // Up to limits::kSmallBufferBytes.
  kLarge,
  kLargeReply,  // Up to limits::kLargeReplyBytes.
};
constexpr size_t kBufferClasses = 3;

// Returns the class of a buffer. `if_large` applies to the sizes that it covers.
constexpr BufferClass class_of(size_t bytes, BufferClass if_large) {
  if (bytes <= limits::kSmallBufferBytes) return BufferClass::kSmall;
  return bytes <= limits::kLargeReplyBytes ? if_large : BufferClass::kLarge;
}

// A request to originate. It is copied when it is submitted.
struct Submission {
  const Command& command;
  KeyHash hash{};       // Segment::hash of the key, if there is one.
  size_t room = 0;      // The space to offer for the reply's value.
  uint32_t stream = 0;  // One stream's requests on one key are served in order.
  uint32_t tag = 0;     // Any number. It comes back with the reply.
  // If set, it writes the command's value, of `room` bytes, straight into the request.
  const std::function<void(std::span<char>)>* fill = nullptr;
  Way way = Way::kNext;
  // If set, it is sent in place of the command's own payload. Ops that are on neither items nor
  // objects need it.
  const Payload* payload = nullptr;
  uint64_t ticket = 0;  // Result::ticket, if this asks again after kNeedsRoom.
  // Lets a peer on another host reject requests from a sender that is out of date. Zero means none.
  // The receiving bridge submits the request by Way::kNext, which marks it as unchecked.
  uint64_t fencing_token = 0;
  // Set by a bridge, which may not know the op. The default is the command's traits.
  std::optional<OpTraits> traits{};
  BufferClass if_large = BufferClass::kLarge;  // See `class_of`.
};

}  // namespace xseg
