#pragma once

// What replicators send each other, inside the requests that their bridges carry. docs/ring.md has
// the format.

#include <optional>

#include "peers/replicator/logic/messages.hpp"

namespace replicator::wire {

constexpr uint8_t kFormat = 1;
// The value of Op::kRingMessage is a Message. Those of kInstall and kDropRange end with a Label.
// The time of a planned flush is in their payload instead, which bridges convert between clocks.
constexpr size_t kLongestLabel = 512;

// The fencing token of all that a node sends.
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
