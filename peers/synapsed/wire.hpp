#pragma once

// The layouts of what crosses a link. All numbers are little-endian, and nothing is aligned.
//
// Each side sends a Preamble and then frames: first a Hello, and then any Heartbeats, data and
// Closings. The data frames of one class, concatenated, are that class's messages. So a message may
// span frames, and a large one delays no other class.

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

constexpr size_t kClasses = 4;
constexpr size_t index_of(xseg::Traffic traffic) { return static_cast<size_t>(traffic); }

constexpr size_t kFrameBytes = size_t{128} << 10;  // The largest body of a frame.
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

enum class FrameType : uint8_t { kHello = 1, kHeartbeat, kData, kClosing };

struct FrameHeader {
  // Builds the header for a body in two pieces. `number` counts the frames that this side has sent,
  // so that a lost or repeated frame also fails its check.
  static FrameHeader of(FrameType type, xseg::Traffic traffic, uint64_t number,
                        std::string_view body, std::string_view more);
  // Checks the header alone, so that the receiver never waits for a body of a corrupted size.
  bool is_intact() const;
  // Checks the body, and that this is the frame with that number.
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
  U16 link;  // The dialing side's number for this link.
};
static_assert(sizeof(Hello) == 26);

// ClockOffset explains both fields.
struct Heartbeat {
  I64 clock_ns;
  I64 lag_ns;
};
static_assert(sizeof(Heartbeat) == 16);

// Version 1 has its own type of request. See version1.hpp.
enum class MessageType : uint8_t { kRequestV1 = 1, kReply, kRequest };

// The start of every message. A message ends with its key and its value.
struct MessageHeader {
  MessageType type;
  uint8_t key_size;
  U16 id;  // Chosen by the requesting side, and unique among its unanswered requests of this class.
  U32 value_size;
};

// The payload follows it, and then the key and the value. Ops, traits, payloads and statuses cross
// exactly as they are in the segment, so a new one needs no new version. All times, also in a
// reply, are on the clock of the answering side.
struct Request {
  MessageHeader common;
  xseg::Op op;
  xseg::OpTraits traits;
  uint8_t payload_size;
  uint8_t unused;
  U32 room;  // Bounds the value of the request, and that of the reply.
  U64 ticket;
  U64 fencing_token;
};
static_assert(sizeof(Request) == 32);
constexpr size_t kRequestV1Bytes = 64;

struct Reply {
  MessageHeader common;
  xseg::Status status;
  uint8_t marks;
  U16 unused;
  U32 flags;
  U32 expiry;
  U32 last_access;
  U64 cas_or_ticket;  // A ticket if the status is kNeedsRoom.
  U64 number;
};
static_assert(sizeof(Reply) == 40);

// No message is shorter, and this many bytes are enough for `message_size`.
constexpr size_t kShortestMessage = sizeof(Request);

inline size_t message_size(std::string_view start) {
  const auto header = bytes::read<Request>(start);
  const size_t rest = size_t{header.common.key_size} + header.common.value_size;
  if (header.common.type == MessageType::kRequest)
    return sizeof header + header.payload_size + rest;
  return (header.common.type == MessageType::kReply ? sizeof(Reply) : kRequestV1Bytes) + rest;
}

using bytes::bytes_of;
using bytes::read;

}  // namespace synapsed::wire
