#pragma once

#include <cassert>
#include <functional>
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
  ~Request() = default;

  Op op() const { return slot_->op; }
  bool writes() const { return command().writes(); }
  bool is_plain_get() const { return op() == Op::kGet && slot_->options == 0; }
  KeyHash hash() const { return slot_->hash; }
  // Or the topic of a control request.
  std::string_view key() const { return {slot_->data.data(), slot_->key_size}; }
  // Tells it from all others that are in flight. It is even.
  uintptr_t id() const { return reinterpret_cast<uintptr_t>(slot_); }
  // As they were submitted.
  uint32_t stream() const { return slot_->stream; }
  uint32_t tag() const { return slot_->tag; }

  // Before the request is answered.
  Command command() const {
    return {.op = op(),
            .key = key(),
            .value = {value_, slot_->value_size},
            .flags = slot_->flags,
            .expiry = slot_->expiry,
            .cas = slot_->cas,
            .delta = slot_->number,
            .options = slot_->options,
            .initial = slot_->initial,
            .create_expiry = slot_->create_expiry,
            .refresh_before = slot_->refresh_before,
            .offset = slot_->offset,
            .length = slot_->length,
            .link = slot_->link,
            .traffic = slot_->traffic,
            .pass = slot_->pass,
            .new_cas = (slot_->options & kNewCas) != 0 ? slot_->new_cas : 0};
  }
  // Call this before a read changes anything, so that it is never run twice.
  void forbid_repeat() {
    slot_->repeatable = false;
    order_stores();  // Before the change, if this is killed.
  }
  // Before it is forwarded. The option must not change what the command does.
  void ask_also(Option option) { slot_->options |= option; }
  // Before it is forwarded by Way::kRemote.
  void address(uint16_t link, uint64_t pass) {
    slot_->link = link;
    slot_->pass = pass;
  }
  uint64_t pass() const { return slot_->pass; }
  bool is_unchecked() const { return (slot_->options & kUnchecked) != 0; }
  void withdraw(Option option) { slot_->options &= ~option; }
  // Before it is forwarded: if this peer dies before it has passed the reply back, that reply is
  // void, as if the peer had died holding the request.
  void reserve_judgement() { slot_->judge = slot_->hops; }
  // Where a reply's value goes. It overlays the command's value.
  std::span<char> room() const { return {value_, slot_->room}; }

  // After the request is answered.
  Result result() const {
    return {.status = slot_->status,
            .value = {value_, slot_->value_size},
            .flags = slot_->flags,
            .cas = slot_->cas,
            .number = slot_->number,
            .expiry = slot_->expiry,
            .last_access = slot_->last_access,
            .marks = slot_->marks};
  }
  // Makes a request again of a reply that has no value, given the command that it had.
  void reopen(const Command& command) {
    slot_->value_size = static_cast<uint32_t>(command.value.size());
    slot_->flags = command.flags;
    slot_->cas = command.cas;
    slot_->number = command.delta;
    slot_->expiry = command.expiry;
    order_stores();  // Slot invariant 5.
    slot_->status = Status::kPending;
  }

 private:
  friend class Endpoint;

  Request(Slot& slot, char* value) : slot_(&slot), value_(value) {}
  Slot& give_up() { return *std::exchange(slot_, nullptr); }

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
};

}  // namespace xseg
