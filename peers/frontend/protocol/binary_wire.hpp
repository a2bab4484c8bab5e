#pragma once

// The binary protocol's packets: a header, then extras, key and value.

#include <array>
#include <string_view>

#include "peers/common/memcached/binary_header.hpp"
#include "xseg/ops.hpp"

namespace frontend::binary {

using namespace memcached::binary;

// What a packet asks for. kRequest covers every opcode that becomes a request to the pipeline.
enum class Verb : uint8_t {
  kUnknown,
  kRequest,
  kQuit,
  kNoop,
  kVersion,
  kStat,
  kGetConfig,
  kListMechanisms,  // The SASL verbs are last.
  kLogin,
  kLoginStep,
};

// What an opcode means, and which parts its packet must have.
struct OpcodeInfo {
  Verb verb = Verb::kUnknown;
  xseg::Op op = xseg::Op::kControl;  // For kRequest.
  uint8_t extras_size = 0;
  bool has_key = false;
  bool has_value = false;
  bool returns_key = false;  // The reply repeats the key.
  bool quiet = false;
};

// Indexed by opcode.
inline constexpr auto kOpcodes = [] {
  using xseg::Op;
  std::array<OpcodeInfo, 256> table{};
  const auto add = [&](size_t opcode, size_t quiet, Op op, uint8_t extras, bool with_key = false) {
    table[quiet] = {Verb::kRequest, op, extras, has_key(op), stores_value(op), with_key, true};
    table[opcode] = {Verb::kRequest, op, extras, has_key(op), stores_value(op), with_key, false};
  };
  add(0x00, 0x09, Op::kGet, 0);
  add(0x0c, 0x0d, Op::kGet, 0, true);
  add(0x1d, 0x1e, Op::kGetAndTouch, 4);
  add(0x23, 0x24, Op::kGetAndTouch, 4, true);
  add(0x1c, 0x1c, Op::kTouch, 4);  // It has no quiet opcode.
  add(0x01, 0x11, Op::kSet, 8);
  add(0x02, 0x12, Op::kAdd, 8);
  add(0x03, 0x13, Op::kReplace, 8);
  add(0x0e, 0x19, Op::kAppend, 0);
  add(0x0f, 0x1a, Op::kPrepend, 0);
  add(0x04, 0x14, Op::kDelete, 0);
  add(0x05, 0x15, Op::kIncrement, 20);
  add(0x06, 0x16, Op::kDecrement, 20);
  add(0x08, 0x18, Op::kFlush, 0);
  table[0x07] = {.verb = Verb::kQuit};
  table[0x17] = {.verb = Verb::kQuit, .quiet = true};
  table[0x0a] = {.verb = Verb::kNoop};
  table[0x0b] = {.verb = Verb::kVersion};
  table[0x10] = {.verb = Verb::kStat};
  table[0x20] = {.verb = Verb::kListMechanisms};
  table[0x21] = {.verb = Verb::kLogin, .has_key = true, .has_value = true};
  table[0x22] = {.verb = Verb::kLoginStep, .has_key = true, .has_value = true};
  table[0x60] = {.verb = Verb::kGetConfig, .has_key = true};  // An extension of ElastiCache.
  return table;
}();

// A reply that has only a status, which is zero for success, and a text as its value.
struct StatusText {
  uint16_t status;
  std::string_view text;
};

constexpr StatusText kSuccess{0x00, ""};
constexpr StatusText kNotFound{0x01, "Not found"};
constexpr StatusText kExists{0x02, "Data exists for key."};
constexpr StatusText kTooLarge{0x03, "Too large."};
constexpr StatusText kInvalid{0x04, "Invalid arguments"};
constexpr StatusText kNotStored{0x05, "Not stored."};
constexpr StatusText kNotNumeric{0x06, "Non-numeric server-side value for incr or decr"};
constexpr StatusText kNotAllowed{0x20, "Auth failure."};
constexpr StatusText kUnknownCommand{0x81, "Unknown command"};
constexpr StatusText kNoMemory{0x82, "Out of memory allocating item"};
constexpr StatusText kInternal{0x84, "Internal error"};
constexpr StatusText kOutcomeUnknown{0x84, "Outcome unknown: a peer or server failed meanwhile"};
constexpr StatusText kTimedOut{0x86, "Request timed out"};  // The protocol's "temporary failure".
constexpr StatusText kUnavailable{0x86, "Server unavailable"};

}  // namespace frontend::binary
