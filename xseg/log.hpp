#pragma once

#include <cstdint>
#include <string>
#include <string_view>

namespace xseg {

// One log for each process, on standard error. Any thread may call these.

enum class Level : uint8_t { kWarning, kInfo, kDebug };

void start_log(const std::string& program);
// 0 logs warnings, 1 adds information, and 2 or more adds debugging.
void set_verbosity(unsigned verbosity);
unsigned verbosity();
bool logs(Level level);
void log(Level level, std::string_view message);

}  // namespace xseg
