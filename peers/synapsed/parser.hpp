#pragma once

#include <string>

#include "peers/common/bytes/byte_buffer.hpp"
#include "peers/synapsed/wire.hpp"

namespace synapsed {

// Parses and validates the bytes from the other bridge, and yields one event at a time. It does no
// I/O.
//
// It buffers at most one incomplete message for each class. Before the Hello, it accepts no frame
// that is larger than a Hello.
class Parser {
 public:
  enum class Kind : uint8_t {
    kNothing,  // More input is needed.
    kFault,    // `bytes` has the reason, for a log line. Every later event is a fault too.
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

  // Returns the next event, and consumes its bytes. The caller must not add to the input until this
  // has returned kNothing.
  Event next(bytes::ByteBuffer& input);
  // The length that the input has to reach, or zero if that is not known.
  size_t wanted() const { return wanted_; }
  // The negotiated version, from kPreamble on.
  uint16_t version() const { return version_; }
  // Frees idle buffers.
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

  // The messages still to yield from the current frame: a view of the input, or of `unfinished_`.
  std::string_view rest_;
  xseg::Traffic traffic_{};
  std::array<bytes::ByteBuffer, wire::kClasses> unfinished_;
};

}  // namespace synapsed
