#pragma once

#include <charconv>

#include "peers/common/bytes/byte_buffer.hpp"

namespace memcached {

// Appends text and decimal numbers to a buffer, with no bounds check for each piece. The
// constructor reserves `most` bytes, which the caller must not exceed. The destructor commits what
// was written.
class Writer {
 public:
  static constexpr size_t kLongestNumber = 20;

  Writer(bytes::ByteBuffer& out, size_t most) : out_(out), start_(out.reserve(most).data()) {}
  Writer(const Writer&) = delete;
  Writer& operator=(const Writer&) = delete;
  ~Writer() { out_.commit(static_cast<size_t>(at_ - start_)); }

  Writer& operator<<(std::string_view text) {
    at_ = std::copy(text.begin(), text.end(), at_);
    return *this;
  }
  Writer& operator<<(uint64_t number) {
    at_ = std::to_chars(at_, at_ + kLongestNumber, number).ptr;
    return *this;
  }

 private:
  bytes::ByteBuffer& out_;
  char* start_;
  char* at_ = start_;
};

}  // namespace memcached
