// Between bytes and a struct that is laid out as they are stored or sent.

#pragma once

#include <cassert>
#include <cstring>
#include <string_view>

namespace bytes {

template <typename Layout>
std::string_view bytes_of(const Layout& layout) {
  return {reinterpret_cast<const char*>(&layout), sizeof layout};
}

// The one that starts at `offset`. There must be enough bytes.
template <typename Layout>
Layout read(std::string_view bytes, size_t offset = 0) {
  assert(offset + sizeof(Layout) <= bytes.size());
  Layout layout;
  std::memcpy(static_cast<void*>(&layout), &bytes[offset], sizeof layout);
  return layout;
}

}  // namespace bytes
