// Version 1 of the record had room for 128 backends in a list. Its pages are as they are now.

#pragma once

#include <cstdint>
#include <span>

namespace proxy::version1 {

constexpr uint32_t kVersion = 1;
constexpr size_t kHeaderBytes = 2186880;

// Writes the record `old` into `memory` in the present layout, without its stamp. `memory` is all
// zeroes, and has room for as many pages.
void convert(std::span<const std::byte> old, std::span<std::byte> memory);

}  // namespace proxy::version1
