#include "peers/common/memcached/codec.hpp"

#include "peers/common/memcached/binary_codec.hpp"
#include "peers/common/memcached/text_codec.hpp"

namespace memcached {

std::unique_ptr<Codec> Codec::make(const Rules& rules, char first_byte) {
  const bool looks_binary = static_cast<uint8_t>(first_byte) == binary::kRequestMagic;
  if (rules.protocol == Protocol::kBinary ||
      (rules.protocol == Protocol::kEither && looks_binary)) {
    return std::make_unique<BinaryCodec>(rules);
  }
  return std::make_unique<TextCodec>(rules);
}

}  // namespace memcached
