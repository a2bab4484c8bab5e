#pragma once

// What replicators send each other, inside the requests that their bridges carry. docs/ring.md has
// the format.

#include <optional>

#include "peers/replicator/logic/messages.hpp"

namespace replicator::wire {

constexpr uint8_t kFormat = 1;
// Its value is a Message. A parcel has a topic of items/states.hpp, and a Label after its cargo.
constexpr std::string_view kMessageTopic = "message";
// The time of a planned flush is the expiry of either request, which bridges move between clocks.
constexpr size_t kLongestLabel = 512;

// The xseg::Command::pass of all that a node sends.
struct Pass {
  static Pass of(const ring::List& list) { return {list.ring << 32 | list.version}; }

  bool is_for(const ring::List& list) const { return (bits ^ of(list).bits) >> 32 == 0; }
  Version version() const { return bits & ring::kLastVersion; }

  uint64_t bits;
};

// `list` is the JSON of the message's list, if it has one.
std::string bytes_of(const Message& message, std::string_view list);
void append(std::string& cargo, const Label& label);

// These give nothing for bytes that are malformed, or of another format. A list is read only if it
// is later than `known`.
std::optional<Message> message_in(std::string_view bytes, Version known);
std::optional<Label> label_in(std::string_view parcel);

}  // namespace replicator::wire
