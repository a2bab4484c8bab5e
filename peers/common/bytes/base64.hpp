#pragma once

#include <span>
#include <string>
#include <string_view>

namespace bytes {

std::string to_base64(std::string_view bytes);

// Decodes `text` into `buffer`, which must be at least as long, and returns the decoded bytes. The
// result is empty if `text` is not base64.
std::string_view from_base64(std::string_view text, std::span<char> buffer);

}  // namespace bytes
