#include "peers/frontend/protocol/codec.hpp"

#include "peers/frontend/protocol/binary_codec.hpp"
#include "peers/frontend/protocol/text_codec.hpp"

namespace frontend {

std::unique_ptr<Codec> Codec::make(const CodecOptions& options, char first_byte) {
  if (options.dialect != net::Dialect::kNegotiating) return resume(options, {options.dialect});
  const bool looks_binary = static_cast<uint8_t>(first_byte) == binary::kRequestMagic;
  return resume(options, {looks_binary ? net::Dialect::kBinary : net::Dialect::kAscii});
}

std::unique_ptr<Codec> Codec::resume(const CodecOptions& options, const CodecState& state) {
  if (state.dialect == net::Dialect::kBinary) return std::make_unique<BinaryCodec>(options, state);
  return std::make_unique<TextCodec>(options, state);
}

}  // namespace frontend
