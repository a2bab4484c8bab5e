#pragma once

// What two runs of the frontend say to each other. This does no I/O.
//
// A message is a header (version, kind, size of the body) and a body, in the machine's byte order.
// It starts a packet, and goes on in as many more as it needs. The version stays in the first four
// bytes, whatever else changes.

#include <optional>
#include <variant>

#include "peers/frontend/adjustments.hpp"
#include "peers/frontend/bookmark.hpp"

namespace frontend::handover {

constexpr uint32_t kVersion = 1;

// The receiver has taken the oldest message that it had not yet answered.
struct Receipt {
  bool operator==(const Receipt&) const = default;
};
// From a run that is about to take over. The answer is a Loan for each listener, and then Changes.
struct Inquiry {
  bool operator==(const Inquiry&) const = default;
};
// It comes with a server socket.
struct Loan {
  bool operator==(const Loan&) const = default;
};
using Changes = Adjustments::Changes;

// A Bookmark comes with its client's socket. The position in this list is the kind.
using Message = std::variant<Receipt, Inquiry, Loan, Changes, Bookmark>;

std::string encode(const Message& message);

// Puts packets together. Its memory grows with what has come, not with what a header claims.
class Decoder {
 public:
  enum class Fault : uint8_t { kNone, kOtherVersion, kMalformed };

  // The message that this packet ends, if any. There is none after a fault.
  std::optional<Message> add(std::string_view packet);
  Fault fault() const { return fault_; }

 private:
  bool start(std::string_view& packet);

  Fault fault_ = Fault::kNone;
  uint32_t kind_ = 0;
  uint64_t missing_ = 0;
  std::string body_;
};

}  // namespace frontend::handover
