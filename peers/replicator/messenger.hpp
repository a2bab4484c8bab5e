#pragma once

#include <bitset>

#include "peers/common/items/states.hpp"
#include "peers/replicator/links.hpp"

namespace replicator {

// Carries a node's messages, parcels and read marks to other nodes, and takes in theirs.
class Messenger {
 public:
  // What the port has to declare as its largest value.
  static size_t pool_bytes_for(size_t largest_value);
  // And as its reserved bytes: one parcel, since every later write waits for a copy that is stuck.
  static size_t reserved_bytes_for(size_t largest_value);

  Messenger(Workshop& shop, Links& links, size_t largest_value)
      : shop_(shop), links_(links), largest_value_(largest_value) {}

  // See Host for these two.
  void send(const std::string& address, const Message& message);
  void ship(const std::string& address, const Label& label, std::span<const std::string_view> keys);
  // A control request of this ring, whose pass has been checked.
  void take(xseg::Request request);

  // The backup hears of as many of a master's hits as fit in a batch, so it evicts much as that
  // does.
  void note_hit(std::string_view key, Hash hash) {
    if (hits_.bytes().size() >= kHitBytes || is_noted_[hash % is_noted_.size()]) return;
    is_noted_[hash % is_noted_.size()] = true;
    hits_.add(key);
  }
  void on_turn();

 private:
  using Progress = std::optional<uint64_t>;

  static constexpr size_t kHitBytes = size_t{32} << 10;

  Xjob<> post_message(std::string address, std::string bytes, xseg::Seconds flush_at);
  Xjob<> post_parcel(std::string address, Label label, items::KeyList keys);
  Xjob<xseg::Result> pack(const Label& label, const items::KeyList& keys);
  Xjob<> post_hits(std::string address, items::KeyList keys);
  Xjob<> unpack(xseg::Request request);
  void complain(std::string complaint);

  Workshop& shop_;
  Links& links_;
  size_t largest_value_;
  size_t messages_out_ = 0;
  size_t message_bytes_out_ = 0;
  Version json_version_ = 0;
  std::string json_;  // Of the list.
  std::string last_complaint_;

  items::KeyList hits_;
  std::bitset<65521> is_noted_;
  Time next_hits_{};
};

}  // namespace replicator
