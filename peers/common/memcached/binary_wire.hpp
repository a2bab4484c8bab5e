#pragma once

// The binary protocol's packets: a header, then extras, key and value.

#include <string_view>

#include <boost/endian/arithmetic.hpp>

#include "peers/common/bytes/layout.hpp"

namespace memcached::binary {

using Be16 = boost::endian::big_uint16_t;
using Be32 = boost::endian::big_uint32_t;
using Be64 = boost::endian::big_uint64_t;

constexpr uint8_t kRequestMagic = 0x80;
constexpr uint8_t kReplyMagic = 0x81;

struct Header {
  uint8_t magic;
  uint8_t opcode;
  Be16 key_size;
  uint8_t extras_size;
  uint8_t data_type;
  Be16 status;
  Be32 body_size;
  uint32_t opaque;  // Sent back as it came.
  Be64 cas;
};
static_assert(sizeof(Header) == 24);

// What a packet asks. Most have two opcodes, one of them quiet.
enum class Verb : uint8_t {
  kUnknown,
  kGet,
  kGetWithKey,
  kGetAndTouch,
  kGetAndTouchWithKey,
  kTouch,
  kSet,
  kAdd,
  kReplace,
  kAppend,
  kPrepend,
  kDelete,
  kIncrement,
  kDecrement,
  kFlush,
  kQuit,
  kNoop,
  kVersion,
  kStat,
  kGetConfig,
  kListMechanisms,
  kLogin,
  kLoginStep,
};

struct Meaning {
  Verb verb = Verb::kUnknown;
  bool quiet = false;
};

constexpr Meaning meaning_of(uint8_t opcode) {
  using enum Verb;
  // clang-format off
  constexpr Meaning kMeanings[] = {
      /* 0x00 */ {kGet}, {kSet}, {kAdd}, {kReplace}, {kDelete}, {kIncrement}, {kDecrement}, {kQuit},
      /* 0x08 */ {kFlush}, {kGet, true}, {kNoop}, {kVersion},
      /* 0x0c */ {kGetWithKey}, {kGetWithKey, true}, {kAppend}, {kPrepend},
      /* 0x10 */ {kStat}, {kSet, true}, {kAdd, true}, {kReplace, true},
      /* 0x14 */ {kDelete, true}, {kIncrement, true}, {kDecrement, true}, {kQuit, true},
      /* 0x18 */ {kFlush, true}, {kAppend, true}, {kPrepend, true}, {},
      /* 0x1c */ {kTouch}, {kGetAndTouch}, {kGetAndTouch, true}, {},
      /* 0x20 */ {kListMechanisms}, {kLogin}, {kLoginStep}, {kGetAndTouchWithKey},
      /* 0x24 */ {kGetAndTouchWithKey, true}};
  // clang-format on
  if (opcode == 0x60) return {kGetConfig};  // ElastiCache's own.
  return opcode < std::size(kMeanings) ? kMeanings[opcode] : Meaning{};
}

struct Failure {
  uint16_t status;
  std::string_view text;
};

constexpr Failure kNotFound{0x01, "Not found"};
constexpr Failure kExists{0x02, "Data exists for key."};
constexpr Failure kTooLarge{0x03, "Too large."};
constexpr Failure kInvalid{0x04, "Invalid arguments"};
constexpr Failure kNotStored{0x05, "Not stored."};
constexpr Failure kNotNumeric{0x06, "Non-numeric server-side value for incr or decr"};
constexpr Failure kNotAllowed{0x20, "Auth failure."};
constexpr Failure kUnknownCommand{0x81, "Unknown command"};
constexpr Failure kNoMemory{0x82, "Out of memory allocating item"};
constexpr Failure kInternal{0x84, "Internal error"};
constexpr Failure kOutcomeUnknown{0x84, "Outcome unknown: a peer or server failed meanwhile"};
constexpr Failure kTimedOut{0x86, "Request timed out"};  // The protocol's "temporary failure".
constexpr Failure kUnavailable{0x86, "Server unavailable"};

using bytes::bytes_of;
using bytes::read;

}  // namespace memcached::binary
