#pragma once

#include <span>
#include <string>
#include <string_view>

namespace bytes {

std::string to_base64(std::string_view bytes);

// Decodes into `room`, which is as long as `text`. Empty if it is not base64.
std::string_view from_base64(std::string_view text, std::span<char> room);

}  // namespace bytes
