#pragma once

#include <cassert>
#include <cstring>
#include <functional>
#include <optional>
#include <span>
#include <utility>

#include "xseg/layout/slot.hpp"

namespace xseg {

// A request that this thread holds. Pass it to `respond` or `forward` exactly once, at any later
// time, on this thread. The views that it gives out end then.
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
  // These come from the originator, so they are right even for an op that this peer does not know.
  OpTraits traits() const { return slot_->traits; }
  bool writes() const { return traits().has(OpTraits::kWrites); }
  bool is_on_item() const { return traits().is_on_item(); }
  bool is_plain_get() const { return op() == Op::kGet && options() == 0; }
  KeyHash hash() const { return slot_->hash; }
  // Or the topic of a control request.
  std::string_view key() const { return slot_->key(); }
  // Distinguishes it from all other requests that are in flight. It is even.
  uintptr_t id() const { return reinterpret_cast<uintptr_t>(slot_); }
  // As they were submitted. See Submission.
  uint32_t stream() const { return slot_->stream; }
  uint32_t tag() const { return slot_->tag; }
  uint64_t ticket() const { return slot_->ticket; }
  uint64_t fencing_token() const { return slot_->fencing_token; }
  uint16_t link() const { return slot_->link; }
  Traffic traffic() const { return slot_->traffic; }

  // The request's value. A reply that has a value overwrites these bytes.
  std::string_view value() const { return {value_, slot_->value_size}; }
  // What a request on items or objects asks for.
  Command command() const {
    Command command = command_of(op(), traits().family(), key(), value(), slot_->payload());
    command.link = link();
    command.traffic = traffic();
    return command;
  }
  // The payload of any family, as bytes or as that family's struct.
  Payload payload() const { return Payload(slot_->payload()); }
  template <typename Fields>
  Fields payload_as() const {
    return Payload::read<Fields>(slot_->payload());
  }

  // Call this before a read changes anything, so that it is never run twice.
  void forbid_repeat() {
    slot_->repeatable = false;
    order_stores();  // Before the change, in case this process is killed.
  }
  // For a request on items or objects, before it is forwarded. An added option must not change what
  // the command does.
  void add_option(Option option) { set_options(options() | option); }
  void remove_option(Option option) { set_options(options() & ~option); }
  // Before it is forwarded by Way::kRemote.
  void address(uint16_t link, uint64_t fencing_token) {
    slot_->link = link;
    slot_->fencing_token = fencing_token;
  }
  // Whether it came from another host with a fencing token that no peer has checked yet. Such a
  // request must not be served.
  bool is_unchecked() const { return slot_->is_unchecked; }
  void mark_checked() { slot_->is_unchecked = false; }
  // Call this before forwarding, if the reply is not valid until this peer has seen it. Should this
  // peer die first, the reply is discarded, as if the peer had died holding the request. Any number
  // of peers on a route may do so.
  void reserve_judgement() { slot_->validators |= static_cast<uint8_t>(1U << (slot_->hops - 1U)); }
  // Where a reply's value goes. It overlays the request's value.
  std::span<char> room() const { return {value_, slot_->room}; }

  // After the request is answered.
  Result result() const {
    return {.status = slot_->status,
            .value = {value_, slot_->reply_value_size},
            .flags = slot_->flags,
            .cas = slot_->cas,
            .number = slot_->number,
            .expiry = slot_->expiry,
            .last_access = slot_->last_access,
            .marks = slot_->marks,
            .ticket = slot_->status == Status::kNeedsRoom ? slot_->ticket : 0};
  }
  // Discards a reply that has no value, so that the request can be forwarded again.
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

// What an originator asks for.
struct Submission {
  const Command& command;
  KeyHash hash{};       // Segment::hash of the key, if there is one.
  size_t room = 0;      // Offered for the reply's value.
  uint32_t stream = 0;  // One stream's requests on one key are served in order.
  uint32_t tag = 0;
  // If given, it writes the command's value, of `room` bytes, straight into the request.
  const std::function<void(std::span<char>)>* fill = nullptr;
  Way way = Way::kNext;
  // If given, it is sent instead of the command's own. Ops of other families than items and objects
  // need it.
  const Payload* payload = nullptr;
  uint64_t ticket = 0;  // Result::ticket, if this asks again after kNeedsRoom.
  // Lets a peer of another host reject requests from a sender that is out of date. Zero is none.
  // The bridge that receives it submits it by Way::kNext, which makes the request unchecked.
  uint64_t fencing_token = 0;
  // For a bridge, which may not know the op. If not given, they are the command's.
  std::optional<OpTraits> traits{};
};

}  // namespace xseg
