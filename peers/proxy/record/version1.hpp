// Converts a record of version 1, whose lists had at most 128 backends. The pages are the same in
// both versions.

#pragma once

#include <cstdint>
#include <span>

namespace proxy::version1 {

constexpr uint32_t kVersion = 1;
constexpr size_t kHeaderBytes = 2186880;

// Writes the record `old` into `memory` in the current layout, without its stamp. `memory` must be
// all zeros, and large enough for the same number of pages.
void convert(std::span<const std::byte> old, std::span<std::byte> memory);

}  // namespace proxy::version1
