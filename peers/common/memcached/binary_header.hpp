#pragma once

// The header of each packet of the binary protocol. Extras, key and value follow it.

#include <boost/endian/arithmetic.hpp>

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
  uint32_t opaque;  // The reply repeats it unchanged.
  Be64 cas;
};
static_assert(sizeof(Header) == 24);

}  // namespace memcached::binary
