#include "peers/common/memcached/codec.hpp"

#include "peers/common/memcached/binary_codec.hpp"
#include "peers/common/memcached/text_codec.hpp"

namespace memcached {

std::unique_ptr<Codec> Codec::make(const Rules& rules, char first_byte) {
  const bool looks_binary = static_cast<uint8_t>(first_byte) == binary::kRequestMagic;
  const Protocol guess = looks_binary ? Protocol::kBinary : Protocol::kText;
  return resume(rules, {rules.protocol == Protocol::kEither ? guess : rules.protocol});
}

std::unique_ptr<Codec> Codec::resume(const Rules& rules, const Standing& standing) {
  std::unique_ptr<Codec> codec;
  if (standing.protocol == Protocol::kBinary) {
    codec = std::make_unique<BinaryCodec>(rules);
  } else {
    codec = std::make_unique<TextCodec>(rules);
  }
  codec->standing_ = standing;
  return codec;
}

}  // namespace memcached
