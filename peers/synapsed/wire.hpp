#pragma once

// What crosses a link. All numbers are little-endian, and nothing is aligned.
//
// Each side sends a Preamble, and then frames: a Hello, and then any Beats, data and Closings.
// The data frames of one class, joined up, are that class's messages. So a message may span frames,
// and a large one holds up no other class.

#include <array>
#include <string_view>

#include <boost/endian/arithmetic.hpp>

#include "peers/common/bytes/layout.hpp"
#include "xseg/command.hpp"

namespace synapsed::wire {

using U16 = boost::endian::little_uint16_t;
using U32 = boost::endian::little_uint32_t;
using U64 = boost::endian::little_uint64_t;
using I64 = boost::endian::little_int64_t;

// The versions that this release speaks. A link uses the highest that both sides do.
constexpr uint16_t kLowestVersion = 1;
constexpr uint16_t kHighestVersion = 2;

// Ops, options, statuses and classes cross as xseg numbers them. To renumber them is a new version.
static_assert(static_cast<int>(xseg::Op::kPing) == 22 && xseg::kUnchecked == 4096 &&
              static_cast<int>(xseg::Status::kServerError) == 17 &&
              static_cast<int>(xseg::Traffic::kBulk) == 3);

constexpr size_t kClasses = 4;
constexpr size_t index_of(xseg::Traffic traffic) { return static_cast<size_t>(traffic); }

constexpr size_t kFrameBytes = size_t{128} << 10;  // Of a frame's body.
constexpr size_t kNameBytes = 255;
constexpr uint32_t kShortestTimeoutMs = 50;

// The same in every version.
struct Preamble {
  static constexpr std::array<char, 8> kMagic{'S', 'K', 'Y', 'L', 'I', 'N', 'K', '\n'};

  std::array<char, 8> magic = kMagic;
  U16 lowest = kLowestVersion;
  U16 highest = kHighestVersion;
};
static_assert(sizeof(Preamble) == 12);

enum class FrameType : uint8_t { kHello = 1, kBeat, kData, kClosing };

struct FrameHeader {
  // For a body in two pieces. `number` counts the frames that this side has sent, so that a lost or
  // repeated one fails its check too.
  static FrameHeader of(FrameType type, xseg::Traffic traffic, uint64_t number,
                        std::string_view body, std::string_view more);
  // A damaged size would otherwise be waited for.
  bool is_intact() const;
  bool fits(uint64_t number, std::string_view body) const;

  U32 size;
  FrameType type;
  xseg::Traffic traffic;
  U16 header_check;  // The low bits of the XXH3 of the six bytes before it.
  U64 body_check;    // XXH3, with the frame's number as the seed.
};
static_assert(sizeof(FrameHeader) == 16);

// The sender's name follows it.
struct Hello {
  U64 process;  // Random, so that a process can tell when it has dialed itself.
  I64 clock_ns;
  U32 largest_value;
  U32 timeout_ms;
  U16 link;  // The number that the side which dialed has for this link.
};
static_assert(sizeof(Hello) == 26);

// See ClockGap.
struct Beat {
  I64 clock_ns;
  I64 lag_ns;
};
static_assert(sizeof(Beat) == 16);

// kExtendedRequest is from version 2: a Request, and then an Extension.
enum class MessageType : uint8_t { kRequest = 1, kReply, kExtendedRequest };
constexpr uint16_t kVersionWithExtensions = 2;

// Every message starts so, and ends with its key and its value.
struct Envelope {
  MessageType type;
  uint8_t key_size;
  U16 id;  // Chosen by the side that asks, among its unanswered requests of this class.
  U32 value_size;
};

// Its times, and those of a reply, are on the clock of the side that answers.
struct Request {
  Envelope envelope;
  xseg::Op op;
  uint8_t unused;
  U16 options;  // The low half.
  U32 room;     // For the value, of the request and then of the reply.
  U32 flags;
  U32 expiry;
  U32 create_expiry;
  U32 refresh_before_or_length;  // The second of each if the op has a range.
  U64 initial_or_offset;
  U64 cas;
  U64 delta;
  U64 pass;
};
static_assert(sizeof(Request) == 64);

struct Extension {
  U32 options;  // All of them.
  U64 new_cas;
};
static_assert(sizeof(Extension) == 12);

// A Request is sent from one of these, with or without its second part.
struct ExtendedRequest {
  Request request;
  Extension extension;
};

struct Reply {
  Envelope envelope;
  xseg::Status status;
  uint8_t marks;
  U16 unused;
  U32 flags;
  U32 expiry;
  U32 last_access;
  U64 cas;
  U64 number;
};
static_assert(sizeof(Reply) == 40);

// What comes before the key.
constexpr size_t header_size(MessageType type) {
  if (type == MessageType::kExtendedRequest) return sizeof(ExtendedRequest);
  return type == MessageType::kRequest ? sizeof(Request) : sizeof(Reply);
}

inline size_t message_size(const Envelope& envelope) {
  return header_size(envelope.type) + envelope.key_size + envelope.value_size;
}

using bytes::bytes_of;
using bytes::read;

}  // namespace synapsed::wire
