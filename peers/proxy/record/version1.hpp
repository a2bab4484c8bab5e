// Converts a record of version 1. It knew backends by address, and had its own lists, which become
// a draft of the shared state. The pages and the write intents are the same in both versions.

#pragma once

#include <cstdint>
#include <span>

namespace proxy::version1 {

constexpr uint32_t kVersion = 1;
constexpr size_t kHeaderBytes = 2186880;

// Writes the record `old` into `memory` in the current layout, without its stamp. `memory` must be
// all zeros, and large enough for the same number of pages.
void convert(std::span<const std::byte> old, std::span<std::byte> memory, int64_t now_ns);

}  // namespace proxy::version1
