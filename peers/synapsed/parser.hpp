#pragma once

#include <string>

#include "peers/common/bytes/byte_buffer.hpp"
#include "peers/synapsed/wire.hpp"

namespace synapsed {

// Cuts what the other side sends into checked pieces. It does no I/O.
//
// It keeps at most one unfinished message for each class, and before the Hello it waits for no more
// than a Hello's bytes.
class Parser {
 public:
  enum class Kind : uint8_t {
    kNothing,  // More input is needed.
    kFault,    // The bytes say why, for a log line. It gives nothing else afterwards.
    kPreamble,
    kHello,
    kHeartbeat,  // The first one comes before any message.
    kClosing,
    kRequest,
    kReply,
  };
  struct Event {
    Kind kind = Kind::kNothing;
    std::string_view bytes{};  // Valid until the next call.
    xseg::Traffic traffic{};
  };

  explicit Parser(size_t largest_value) : largest_value_(largest_value) {}

  // Nothing may be added to the input until it has given kNothing.
  Event next(bytes::ByteBuffer& input);
  // How long the input has to become, or zero if that is not known.
  size_t wanted() const { return wanted_; }
  // The one that was agreed, from kPreamble on.
  uint16_t version() const { return version_; }
  // Gives back spare memory.
  void trim();

 private:
  Event next_preamble(bytes::ByteBuffer& input);
  Event next_message();
  bool is_expected(const wire::FrameHeader& header) const;
  bool is_well_formed(std::string_view message) const;
  void open_data(xseg::Traffic traffic, std::string_view body);
  Event fail(std::string why);

  size_t largest_value_;
  uint16_t version_ = 0;
  uint64_t frames_ = 0;
  size_t wanted_ = 0;
  std::string fault_;

  // The messages that are being given out: in the input, or else in their class's buffer.
  std::string_view rest_;
  xseg::Traffic traffic_{};
  std::array<bytes::ByteBuffer, wire::kClasses> unfinished_;
};

}  // namespace synapsed
