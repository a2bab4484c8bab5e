// Converts between bytes and a struct that has the layout in which they are stored or sent.

#pragma once

#include <cassert>
#include <cstring>
#include <string_view>

namespace bytes {

template <typename Layout>
std::string_view bytes_of(const Layout& layout) {
  return {reinterpret_cast<const char*>(&layout), sizeof layout};
}

// Copies out the struct that starts at `offset`. The caller must check that it is all there.
template <typename Layout>
Layout read(std::string_view bytes, size_t offset = 0) {
  assert(offset + sizeof(Layout) <= bytes.size());
  Layout layout;
  std::memcpy(static_cast<void*>(&layout), &bytes[offset], sizeof layout);
  return layout;
}

}  // namespace bytes
