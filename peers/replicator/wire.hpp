#pragma once

// Encodes what replicators send each other, inside the requests that their bridges carry.
// docs/ring.md describes the format. Nodes of different releases exchange these bytes during a
// rolling upgrade.
//
// The value of Op::kRingMessage is a Message. The values of kInstall and kDropRange end with a
// BatchHeader. The time of a delayed flush is in neither: it travels in the request's payload,
// where bridges convert it between clocks.

#include <optional>

#include "peers/replicator/logic/messages.hpp"
#include "xseg/transport/endpoint.hpp"

namespace replicator::wire {

constexpr uint8_t kFormat = 3;
constexpr size_t kMaxBatchHeader = 512;  // In bytes, with the sender's address.

// The fencing token of every request that a node sends: the low 32 bits of the ring's token, and
// the version of the sender's list.
struct FencingToken {
  static FencingToken of(const ring::List& list) { return {list.ring << 32 | list.version}; }
  // The token of the node that sent a request, or zero if it is from this host. A local client's
  // request has a token too, if an earlier run died as it was about to relay the request.
  static FencingToken of_sender(const xseg::Request& request, const xseg::Endpoint& endpoint) {
    const bool is_remote = request.fencing_token() != 0 &&
                           endpoint.originator_of(request).profile.has(xseg::kLeavesHost);
    return {is_remote ? request.fencing_token() : 0};
  }

  // Whether the sender is on this host, or belongs to the ring of this list, which may be null.
  bool is_accepted_by(const ring::List* list) const {
    return bits == 0 || (list != nullptr && (bits ^ of(*list).bits) >> 32 == 0);
  }
  Version version() const { return bits & ring::kMaxVersion; }

  uint64_t bits;
};

// Encodes a message. `list` is the JSON of the message's list, or empty.
std::string bytes_of(const Message& message, std::string_view list);
// Appends the header to a batch's items.
void append(std::string& batch, const BatchHeader& header);

// Decodes a message. Returns nothing if the bytes are malformed or of another format. Any list is
// parsed only if the sender's version is later than `known`.
std::optional<Message> message_in(std::string_view bytes, Version known);
// Decodes the header at the end of a batch. Returns nothing if it is malformed or of another
// format.
std::optional<BatchHeader> batch_header_in(std::string_view batch);

}  // namespace replicator::wire
