#include "peers/common/bytes/base64.hpp"

#include <cassert>

#include <openssl/evp.h>

namespace bytes {

std::string to_base64(std::string_view bytes) {
  std::string text((bytes.size() + 2) / 3 * 4 + 1, '\0');  // OpenSSL ends it with a zero byte.
  EVP_EncodeBlock(reinterpret_cast<unsigned char*>(text.data()),
                  reinterpret_cast<const unsigned char*>(bytes.data()),
                  static_cast<int>(bytes.size()));
  text.pop_back();
  return text;
}

std::string_view from_base64(std::string_view text, std::span<char> room) {
  assert(room.size() >= text.size());
  // OpenSSL takes padding anywhere, as zeroes, and skips white space at the ends.
  const size_t padding = text.size() - std::min(text.find('='), text.size());
  if (text.size() % 4 != 0 || padding > 2 || (padding == 2 && text.back() != '=')) return {};
  const int size = EVP_DecodeBlock(reinterpret_cast<unsigned char*>(room.data()),
                                   reinterpret_cast<const unsigned char*>(text.data()),
                                   static_cast<int>(text.size()));
  if (size <= 0 || static_cast<size_t>(size) != text.size() / 4 * 3) return {};
  return {room.data(), static_cast<size_t>(size) - padding};
}

}  // namespace bytes
