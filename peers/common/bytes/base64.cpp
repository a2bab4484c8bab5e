#include "peers/common/bytes/base64.hpp"

#include <cassert>

#include <openssl/evp.h>

namespace bytes {

std::string to_base64(std::string_view bytes) {
  std::string text((bytes.size() + 2) / 3 * 4 + 1, '\0');  // OpenSSL adds a zero byte.
  EVP_EncodeBlock(reinterpret_cast<unsigned char*>(text.data()),
                  reinterpret_cast<const unsigned char*>(bytes.data()),
                  static_cast<int>(bytes.size()));
  text.pop_back();
  return text;
}

std::string_view from_base64(std::string_view text, std::span<char> buffer) {
  assert(buffer.size() >= text.size());
  // These checks are needed because OpenSSL accepts padding anywhere, which it decodes as zeroes,
  // and skips white space at both ends.
  const size_t padding = text.size() - std::min(text.find('='), text.size());
  if (text.size() % 4 != 0 || padding > 2 || (padding == 2 && text.back() != '=')) return {};
  const int size = EVP_DecodeBlock(reinterpret_cast<unsigned char*>(buffer.data()),
                                   reinterpret_cast<const unsigned char*>(text.data()),
                                   static_cast<int>(text.size()));
  if (size <= 0 || static_cast<size_t>(size) != text.size() / 4 * 3) return {};
  return {buffer.data(), static_cast<size_t>(size) - padding};
}

}  // namespace bytes
